"""The kinks of a starting value, and the time until diffusion has rounded them over a cell.

Until then the solution oscillates beside them, and controls or an obstacle turn that into a bias.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._arrays import Array
from ...mesh.core.geometry import Geometry
from ..schemes.rates import rates
from ..schemes.residual import AnyResidual

#: In units of one over the diffusion's rate on the cell.
_ROUNDING_TIME = 4.0
_ALONG = np.linspace(0, 1, 17)


def kinks_of(function: Callable[[Array], Array], geometry: Geometry) -> Array:
    """For each cell, about how far a kink takes the function from a plane there; else zero.

    It looks along the lines between neighbours, for second differences that stand out.
    """
    sides = geometry.cells.facet_cells[:, geometry.cells.facet_cells[1] >= 0]
    found = np.zeros(len(geometry.cells))
    if sides.size:
        start, end = geometry.inner_points[:, sides, None].swapaxes(0, 1)
        values = function((start + (end - start) * _ALONG).reshape(2, -1)).reshape(-1, len(_ALONG))
        bends = np.sort(np.abs(np.diff(values, 2)), axis=1)
        sizes = bends[:, -1] + bends[:, -2] - 8 * bends[:, -3] - 1e-9 * np.abs(values).max()
        np.maximum.at(found, sides.ravel(), np.tile(sizes * len(_ALONG) / 4, 2))
    return found


def rounding_time(kinks: Array, residual: AnyResidual) -> float:
    """For the finest of those cells, which are where the value matters."""

    def times() -> Iterator[Array]:
        for block, best in residual.pairs:
            row = (best.going_on.row / best.gamma).reshape(6, *block.dx.shape)
            diffusion, drift, _ = (block.means(rate) for rate in rates(row, block.gauge))
            yield (diffusion / ((diffusion + drift) ** 2 + 1e-300))[:, None] + 0 * block.dx

    if not kinks.any():
        return 0.0
    return _ROUNDING_TIME * float(np.quantile(residual.cell_means(times())[kinks > 0], 0.1))
