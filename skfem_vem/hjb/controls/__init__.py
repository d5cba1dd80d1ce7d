"""The best control at a point, and the operator F that it gives."""
