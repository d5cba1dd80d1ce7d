"""How large the error is for its truncation errors, by the changes from grid to grid.

The ratio is about one where those errors all have one sign, and less where they cancel. It is more
at a singular point, which differences do not resolve. Unlike an order, it can be measured across
placements, and so shows an error that the grids of one placement share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..monotone.result import GridResult

#: Two grids are compared if their truncation errors differ by this factor.
_APART = 1.5


@dataclass(eq=False)
class Calibration:
    _mean: float = 0.0  #: of u, on the grid that the next one is compared with
    _truncation: float = 0.0  #: on that grid
    _ratio: float = 0.0  #: the largest so far, as errors that cancel make it smaller

    def singular_error(self, truncation: float) -> float:
        """Return the error for this sum of truncation errors, if u has shown a singular point."""
        return self._ratio * truncation if self._ratio > 1 else 0.0

    def correct(self, result: GridResult, weights: Array) -> None:
        """Change the earlier grid's mean as more time steps have changed that on this one."""
        self._mean += float(np.sum(weights * result.change_by_steps))

    def add(self, result: GridResult, weights: Array, truncation: float) -> None:
        """Take in a grid. The mean of u has these weights, and its truncation errors this sum."""
        mean, fall = float(weights @ result.u), self._truncation - truncation
        if self._truncation > _APART * truncation:
            self._ratio = max(self._ratio, abs(mean - self._mean) / fall)
        elif fall > 0:
            return
        self._mean, self._truncation = mean, truncation
