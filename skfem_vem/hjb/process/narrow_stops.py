"""The parts of a stopping region that a step of a path could jump over."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..grids.grid import Grid
from .clearances import Features

#: A part that is wider than this share of the domain is wider than any step.
_WIDE = 0.25


def narrow_stops(grid: Grid, is_stop: Array) -> Features:
    """Return the narrow parts of the nodes ``is_stop`` ``(regimes, N)``, as an obstacle's peak."""
    widths = np.min([_widths(grid, own) for own in is_stop], axis=0)
    return Features(grid.x[:, widths < _WIDE], widths[widths < _WIDE], grid.extents)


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
