"""Unversioned pickles of a mesh look for this name here."""

from .repair.build import Repairs

__all__ = ["Repairs"]
