"""The processes that share a solve.

Each rank holds the unknowns of its own cells, so those on the cuts are held more than once. An
iterate or a step is *alike* on all ranks that hold an entry. Of a residual or a matrix each rank
has a *part*, and the parts add up.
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
    """How the ranks' free unknowns make up all of them."""

    def alike(self, part: Array) -> Array:
        """The sum of the parts, at this rank's entries."""
        return part

    def routes(self, ordered: bool) -> list[Factorise]:
        """Ways to factorise a matrix, best first. Their solves take parts, and answer alike."""
        return routes(ordered)

    def cholesky(self, ordered: bool) -> Factorise | None:
        """The same for the upper triangle of a positive definite matrix."""
        return cholesky(ordered)


class Communicator:
    """One process on its own.

    Work that uses a communicator goes inside ``with communicator:``. An error on any rank then
    leaves that block on all of them.
    """

    rank, size = 0, 1

    def __enter__(self) -> "Communicator":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        pass

    def sum(self, part: Array) -> Array:
        """The sum of all ranks' arrays, which have one length."""
        return part

    def total(self, number: SupportsFloat) -> float:
        return sum(self.gathered(float(number)))

    def gathered(self, item: T) -> list[T]:
        """All ranks' items."""
        return [item]

    def require_alike(self, what: str, item: object) -> None:
        if any(other != item for other in self.gathered(item)):
            raise ValueError(f"The ranks have different {what}. All must make the same call.")

    def own_cells(self, geometry: Geometry) -> Array | None:
        """This rank's share of a mesh; ``None`` for all of it."""
        return None

    def owners(self, numbers: Array, count: int) -> Array:
        """For each of ``count`` items, the lowest rank that has it among its ``numbers``."""
        return np.zeros(count, dtype=np.int32)

    def overlap(self, numbers: Array, count: int) -> Overlap:
        """For a rank that holds these ``numbers`` of ``count`` free unknowns."""
        return Overlap()

    def gmres(
        self,
        operator: Callable[[Array], Array],
        target: Array,
        reduction: float,
        most: int,
        gram: Callable[[Array], Array] | None = None,
    ) -> Outcome:
        """For vectors of which each rank has a stretch. A ``gram`` matrix may be ignored."""
        return gmres(operator, target, reduction, most, gram)
