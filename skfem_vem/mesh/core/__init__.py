"""Cells and their geometry, the outline, and finding points. Everything else builds on these."""
