"""The parts of a stopping region that a step of a path could jump over."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array
from ..grids.grid import Grid

#: A part that is wider than this share of the domain is wider than any step.
_WIDE = 0.25


class NarrowStops:
    """Someone stops at the nodes ``is_stop`` ``(regimes, N)``, as at an obstacle's peak."""

    def __init__(self, grid: Grid, is_stop: Array) -> None:
        widths = np.min([_widths(grid, own) for own in is_stop], axis=0)
        self._extents, self._widths = grid.extents, widths[widths < _WIDE]
        self._tree = KDTree(grid.x[:, widths < _WIDE].T / grid.extents)

    def clearances(self, x: Array) -> Array:
        """Return the distance to the nearest such part, or its width, in units of the domain."""
        if not self._widths.size:
            return np.full(x.shape[1], np.inf)
        distances, nearest = self._tree.query(x.T / self._extents)
        return np.maximum(distances, self._widths[nearest])


def _widths(grid: Grid, is_stop: Array) -> Array:
    """Return at each node the shortest run of stops along an axis, unless that ends on a side."""
    if not is_stop.any():
        return np.full(grid.size, np.inf)
    ends = np.where(is_stop & is_stop[grid.neighbours], grid.neighbours, np.arange(grid.size))
    for _ in range(int(max(grid.shape)).bit_length()):
        ends = np.take_along_axis(ends, ends, axis=-1)
    first, last = (np.take_along_axis(grid.x, side, axis=-1) for side in ends)
    widths = (last - first + grid.spacing) / grid.extents[:, None]
    return np.where(is_stop & ~grid.is_boundary[ends].any(axis=0), widths, np.inf).min(axis=0)
