"""Bases, assembly, boundary conditions and evaluation."""
