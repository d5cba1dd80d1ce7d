"""The processes that share a solve. Each holds whole vectors, and its own part of each matrix."""

from typing import TypeVar

from .._arrays import Array
from ..mesh.core.geometry import Geometry
from .direct import Factorise, routes

T = TypeVar("T")


class Communicator:
    """One process on its own.

    Work that uses a communicator goes inside one ``with communicator:``. An error on any rank
    then leaves that block on all of them.
    """

    rank, size = 0, 1

    def __enter__(self) -> "Communicator":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        pass

    def sum(self, part: Array) -> Array:
        """The sum of all ranks' arrays."""
        return part

    def gathered(self, item: T) -> list[T]:
        """All ranks' items."""
        return [item]

    def own_cells(self, geometry: Geometry) -> Array | None:
        """This rank's share of a mesh; ``None`` for all of it."""
        return None

    def routes(self, ordered: bool) -> list[Factorise]:
        """Ways to factorise the sum of all ranks' matrices, best first."""
        return routes(ordered)
