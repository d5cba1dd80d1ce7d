"""How large the error is for its truncation errors, by the changes from grid to grid.

The ratio is about one where those errors all have one sign, and less where they cancel. It is more
at a singular point, which differences do not resolve. Unlike an order, it can be measured across
placements, and so shows an error that the grids of one placement share.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..grids.function import GridFunctions
from ..grids.grid import Grid
from ..grids.norms import POINTS
from ..monotone.result import GridResult

#: Two grids are compared if their truncation errors differ by this factor.
_APART = 1.5


class Calibration:
    """This compares grids by their mean difference, ``at`` some points or everywhere."""

    def __init__(self, grid: Grid, at: Array | None) -> None:
        self._shares: Array | None
        self._x, self._shares = grid.random_points(POINTS) if at is None else (at, None)
        self._values = np.zeros(self._x.shape[1])  #: on the grid that the next is compared with
        self._truncation = 0.0  #: on that grid
        self._ratios = [0.0, 0.0]

    @property
    def ratio(self) -> float:
        """Return the second largest ratio, since a coarse grid may give too large a one."""
        return sorted(self._ratios)[-2]

    def correct(self, result: GridResult) -> None:
        """Change the earlier grid's values as more time steps have changed those on this one."""
        if np.any(result.change_by_steps):
            stencil = result.grid.stencil(self._x, anywhere=True)
            self._values = self._values + stencil(np.asarray(result.change_by_steps))

    def add(self, result: GridResult, truncation: float, scales: Array) -> None:
        """Take in a grid, whose truncation errors have this sum with these scales for the times."""
        is_apart = self._truncation > _APART * truncation
        if self._truncation > truncation and not is_apart:
            return
        values = GridFunctions.of(result.grid, result.u)(self._x)
        if is_apart:
            changes = np.average(np.abs(values - self._values), axis=-1, weights=self._shares)
            change = np.mean(scales[:, None] * changes)
            self._ratios.append(float(change) / (self._truncation - truncation))
        self._values, self._truncation = values, truncation
