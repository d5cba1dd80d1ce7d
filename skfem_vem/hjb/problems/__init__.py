"""What the user states: equations, coefficients and control sets."""
