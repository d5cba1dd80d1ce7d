"""Boundary conditions: the terms that they add to a scheme, and their checks."""
