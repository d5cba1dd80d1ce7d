"""Tensor grids on boxes and on plane domains, and the functions on them."""
