"""Terms for a Free side, as far as the process leaves through it."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, dot
from ..controls.godunov import Local
from ..controls.pointwise import Linearisation
from .edges import PENALTY, EdgeBlock
from .rates import total_rate


class _FreeBlock(EdgeBlock):
    def _rate_of_leaving(self, row: Array, for_noise: float) -> Array:
        rate = np.maximum(dot(row[1:3], self._normals), 0) / self._width
        rate += for_noise * (row[3:] * self._across).sum(axis=0)
        return rate * (rate > 1e-9 * total_rate(row, self._domain))


class CutOffBlock(_FreeBlock):
    """u goes on straight beyond the side. That is less accurate than no term, but stable."""

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        row = np.zeros_like(jets)
        row[3:] = self._across * [[1], [2], [1]] * self._width**4
        row *= -2 * self._rate_of_leaving(inner.row, 1)
        return replace(inner, value=inner.value + (row * jets).sum(axis=0), row=inner.row + row)


class LeakBlock(_FreeBlock):
    """For the chance p of leaving through these edges, with the present controls.

    The matrices impose p = 0 as far as the process gets there, and the vector is the load for
    p = 1.
    """

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        rate = self._rate_of_leaving(inner.row, PENALTY)
        row = inner.row - np.outer([1, 0, 0, 0, 0, 0], rate)
        return replace(inner, value=inner.value - rate, row=row)
