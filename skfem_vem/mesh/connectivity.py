"""Unversioned pickles of a mesh look for this name here."""

from .core.connectivity import Connectivity

__all__ = ["Connectivity"]
