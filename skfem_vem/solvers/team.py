"""The processes that share a solve. Each holds whole vectors, and its own part of each matrix."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._arrays import Array
from .direct import Factorise, routes

T = TypeVar("T")


class Team:
    """One process on its own."""

    rank, size = 0, 1

    def sum(self, part: Array) -> Array:
        """The sum of all members' arrays."""
        return part

    def gathered(self, item: T) -> list[T]:
        """All members' items."""
        return [item]

    def together(self, work: Callable[..., T], *arguments: Any) -> T:
        """Do some work that may fail. If it does for one member, it raises for all."""
        return work(*arguments)

    def own_cells(self, geometry: Any) -> Array | None:
        """This member's share of a mesh; ``None`` for all of it."""
        return None

    def routes(self, ordered: bool) -> list[Factorise]:
        """Ways to factorise the sum of all members' matrices, best first."""
        return routes(ordered)
