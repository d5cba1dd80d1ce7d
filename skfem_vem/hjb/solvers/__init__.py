"""Stationary, time-dependent and adaptive solvers."""
