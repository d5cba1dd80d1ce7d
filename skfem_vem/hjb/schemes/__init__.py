"""The discrete equation: test functions, stabilisation, residual and Jacobian."""
