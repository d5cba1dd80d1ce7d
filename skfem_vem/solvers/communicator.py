"""The processes that share a solve.

Each rank holds the unknowns of its own cells, so those on the cuts are held more than once. An
iterate or a step is *consistent*: all ranks that hold an entry have the same value. Of a residual
or a matrix each rank has a *part*, and the parts add up.
"""

from collections.abc import Callable
from typing import SupportsFloat, TypeVar

import numpy as np

from .._arrays import Array
from ..mesh.core.geometry import Geometry
from .direct import Factorise, cholesky, routes
from .gmres import Outcome, gmres

T = TypeVar("T")


class Overlap:
    """An overlap joins the ranks' free unknowns into one system; this one is for a single rank."""

    def accumulated(self, part: Array) -> Array:
        """Return the sum of all ranks' parts, at this rank's entries."""
        return part

    def routes(self, ordered: bool) -> list[Factorise]:
        """Return the ways to factorise a matrix, best first.

        Their solves take each rank's part of a residual, and return a consistent vector.
        """
        return routes(ordered)

    def cholesky(self, ordered: bool) -> Factorise | None:
        """Return a way to factorise a positive definite matrix from its upper triangle, if any."""
        return cholesky(ordered)


class Communicator:
    """A communicator links the ranks of a solve; this one is for a single process.

    Work that uses a communicator goes inside ``with communicator:``. An error on any rank then
    leaves that block on all of them.
    """

    rank, size = 0, 1

    def __enter__(self) -> "Communicator":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        pass

    def sum(self, part: Array) -> Array:
        """Return the sum of all ranks' arrays, which have one length."""
        return part

    def total(self, number: SupportsFloat) -> float:
        return sum(self.gathered(float(number)))

    def gathered(self, item: T) -> list[T]:
        """Return the items of all ranks."""
        return [item]

    def require_alike(self, what: str, item: object) -> None:
        if any(other != item for other in self.gathered(item)):
            raise ValueError(f"The ranks have different {what}. All must make the same call.")

    def own_cells(self, geometry: Geometry) -> Array | None:
        """Return the cells of this rank, or ``None`` if it has the whole mesh."""
        return None

    def owners(self, numbers: Array, count: int) -> Array:
        """Return, for each of ``count`` items, the lowest rank that has it among its
        ``numbers``."""
        return np.zeros(count, dtype=np.int32)

    def overlap(self, numbers: Array, count: int) -> Overlap:
        """Return the overlap for a rank that has these ``numbers`` of ``count`` free unknowns."""
        return Overlap()

    def gmres(
        self,
        operator: Callable[[Array], Array],
        target: Array,
        reduction: float,
        most: int,
        gram: Callable[[Array], Array] | None = None,
    ) -> Outcome:
        """Run GMRES on vectors of which each rank has a slice; ``gram`` may be ignored."""
        return gmres(operator, target, reduction, most, gram)
