"""The monotone scheme on a series of grids, with an estimate of its error."""
