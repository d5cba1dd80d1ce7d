"""Means of a function over the cells around the nodes."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array, grid_of
from .grid import Grid

#: The means are over this many points along each axis of a cell, by dimension.
_POINTS = {1: 8, 2: 4, 3: 3}


def cell_means(
    function: Callable[[Array], Array], grid: Grid, offsets: Array | None = None
) -> Array:
    """Return means over the cells, so that it matters little where a kink or a jump lies in one.

    The ``offsets`` ``(d, m)`` are the points in a cell of width one, by default evenly spaced. A
    node on the boundary gets the value there.
    """
    means = np.array(function(grid.x), dtype=float)
    inner, count = np.flatnonzero(~grid.is_boundary), _POINTS[grid.dimension]
    x, widths = grid.x[:, inner], grid.lengths[..., inner].min(axis=0)
    if offsets is None:
        offsets = grid_of([(np.arange(count) + 0.5) / count - 0.5] * grid.dimension)
    total = np.zeros(len(inner))
    for offset in offsets.T:
        total += function(x + offset[:, None] * widths)
    means[inner] = total / offsets.shape[1]
    return means
