"""What comes out: the solution, its error estimate, files and pictures."""

from ..._stored import refusing_unversioned

__getattr__ = refusing_unversioned(__name__, "Solution")
