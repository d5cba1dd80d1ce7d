"""The kinks of a starting value, and the time until diffusion has rounded them over a cell.

Until then the solution oscillates beside them, and controls or an obstacle turn that into a bias.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import median

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ...assembly.blocks import CellBlock
from ...assembly.layout import Layout
from ...mesh.core.geometry import Geometry
from ..controls.operators import has_choice
from ..controls.sampling import samples
from ..problems.hjb import Problem
from ..schemes.rates import cell_gauges, rates

#: A kink is rounded after this time, in units of one over the diffusion's rate on the cell.
_ROUNDING_TIME = 4.0
_ALONG = np.linspace(0, 1, 17)


def kinks_of(function: Callable[[Array], Array], geometry: Geometry) -> Array:
    """Return for each cell about how far a kink takes the function from a plane, or zero.

    It looks along the lines between neighbours, for second differences that stand out.
    """
    sides = geometry.cells.facet_cells[:, geometry.cells.facet_cells[1] >= 0]
    found = np.zeros(len(geometry.cells))
    if sides.size:
        cells = geometry.cells
        beside = (
            geometry.p[:, cells.vertices[cells.starts]] + geometry.p[:, cells.ends[cells.starts]]
        )
        # Off the middles, through which a diagonal kink would run.
        start, end = (0.7 * geometry.inner_points + 0.15 * beside)[:, sides, None].swapaxes(0, 1)
        values = function((start + (end - start) * _ALONG).reshape(2, -1)).reshape(-1, len(_ALONG))
        bends = np.sort(np.abs(np.diff(values, 2)), axis=1)
        sizes = bends[:, -1] + bends[:, -2] - 8 * bends[:, -3] - 1e-9 * np.abs(values).max()
        np.maximum.at(found, sides.ravel(), np.tile(sizes * len(_ALONG) / 4, 2))
    return found


def harmful_kinks(problem: Problem, start: Callback, geometry: Geometry) -> Array:
    """Return the kinks of a starting value, if there is a choice that could use their ripples."""
    if not callable(start) or not has_choice(problem):
        return np.zeros(len(geometry.cells))
    return kinks_of(partial(evaluate, start, "The starting value", ()), geometry)


def rounding_time(problem: Problem, start: Callback, layout: Layout[CellBlock], k: int) -> float:
    """Return the time until diffusion has rounded the kinks of a starting value over a cell.

    It holds for the degree k, a middling control, and the finest cells, where the value matters.
    """
    cells = np.flatnonzero(harmful_kinks(problem, start, layout.geometry))
    if not cells.size:
        return 0.0
    gauges, found = cell_gauges(layout, k)[:, cells], []
    for sample in samples(problem, layout.geometry.inner_points[:, cells], 2**15):
        diffusion, drift, _ = rates(sample.coefficients.row, gauges[:, sample.points])
        found.append([sample.points, diffusion / ((diffusion + drift) ** 2 + 1e-300)])
    points, times = np.hstack(found)
    medians = median(times, points.astype(int), np.unique(points).astype(int))
    return _ROUNDING_TIME * float(np.quantile(medians, 0.1))
