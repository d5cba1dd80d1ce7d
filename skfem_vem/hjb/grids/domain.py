"""A domain as the grids see it: a box, or the part of one that lies within an outline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from skfem import Mesh

from ..._arrays import Array, length
from ..._stored import State
from ...mesh.generation.domain import Region
from ..problems.box import SIDES, Box
from .box_grid import BoxGrid
from .cut_grid import CutGrid, cut_grid
from .grid import Grid
from .outline import PlaneOutline


@dataclass(frozen=True, eq=False)
class GridDomain:
    bounds: Array  #: ``(d, 2)``
    outline: PlaneOutline | None = None
    #: For a mesh of a rectangle, its own names for the sides, with those of a box for each.
    aliases: dict[str, list[str]] | None = None

    @classmethod
    def of(cls, domain: Box | Region | Mesh) -> GridDomain:
        if isinstance(domain, Box):
            return cls(domain.intervals)
        outline = PlaneOutline.of(domain)
        if outline.p.shape[1] != 4 or outline.chords.prod(axis=0).any():
            return cls(outline.bounds, outline)
        if not isinstance(domain, Mesh):
            return cls(outline.bounds)
        sides = [_side_of_box(*chord) for chord in outline.chords.T]
        aliases = {name: np.compress(on, sides).tolist() for name, on in outline.names.items()}
        return cls(outline.bounds, aliases=aliases)

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    @property
    def extents(self) -> Array:
        return np.ptp(self.bounds, axis=1)

    def grid(self, lines: Sequence[Array]) -> Grid:
        if self.outline is None:
            return BoxGrid(lines, self.aliases)
        return cut_grid(self.outline, lines)

    def contains(self, x: Array) -> Array:
        """Tell which of some points within the bounds lie in the domain."""
        if self.outline is None:
            return np.ones(x.shape[1], dtype=bool)
        return self.outline.contains(x)

    def corners(self) -> Array:
        """Return the points that should be nodes: corners, and the extreme points of holes."""
        if (outline := self.outline) is None:
            return np.empty((self.dimension, 0))
        is_corner = ~(outline.is_curved & outline.is_curved[np.argsort(outline.following)])
        points = [outline.p[:, is_corner]]
        for ring in np.flatnonzero(np.bincount(outline.rings, is_corner) == 0):
            p = outline.p[:, outline.rings == ring]
            if length(np.ptp(p, axis=1) / self.extents) < 1:
                points.append(np.array([p.min(axis=1), p.max(axis=1)]).T)
        return np.hstack(points)


def _side_of_box(x: float, y: float) -> str:
    """Return the name of the side that runs in this direction, with the box on its left."""
    (left, right), (bottom, top) = SIDES[:2]
    if y:
        return right if y > 0 else left
    return top if x < 0 else bottom


def restored_grid(state: State) -> Grid:
    return CutGrid(**state) if "x" in state else BoxGrid(**state)
