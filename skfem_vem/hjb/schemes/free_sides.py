"""Terms for a Free side, as far as the process leaves through it."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, dot
from ...assembly.boundary import Boundary
from ..controls.godunov import Local
from ..controls.pointwise import Linearisation
from ..controls.sampling import samples
from ..problems.hjb import Problem
from .edges import PENALTY, EdgeBlock
from .rates import total_rate

#: A drift or a diffusion across a side is rounding below this share of the whole.
_ROUNDING = 1e-9


def crossed_point(problem: Problem, sides: Boundary) -> Array | None:
    """Return a point at which some control drifts or diffuses across these sides, if any does."""
    if not len(sides.facets):
        return None
    x = sides.points(np.array([0.5]))[..., 0]
    for sample in samples(problem, x, 2**12, checks=0):
        nx, ny = normals = sides.normals[:, sample.points] / sides.units
        (xx, xy, yy), b = sample.diffusion, sample.coefficients.b
        noise = xx * nx * nx + 2 * xy * nx * ny + yy * ny * ny
        crosses = noise > _ROUNDING * (xx / sides.units[0] ** 2 + yy / sides.units[1] ** 2)
        crosses |= dot(b, normals) > _ROUNDING * np.abs(b / sides.units).sum(axis=0)
        if crosses.any():
            return x[:, sample.points[crosses.argmax()]]
    return None


class _FreeBlock(EdgeBlock):
    def _rate_of_leaving(self, row: Array, for_noise: float) -> Array:
        rate = np.maximum(dot(row[1:3], self._normals), 0) / self._width
        rate += for_noise * (row[3:] * self._across).sum(axis=0)
        return rate * (rate > _ROUNDING * total_rate(row, self._domain))


class CutOffBlock(_FreeBlock):
    """This extends u linearly beyond the side, which is less accurate than no term, but stable."""

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        row = np.zeros_like(jets)
        row[3:] = self._across * [[1], [2], [1]] * self._width**4
        row *= -2 * self._rate_of_leaving(inner.row, 1)
        return replace(inner, value=inner.value + (row * jets).sum(axis=0), row=inner.row + row)


class LeakBlock(_FreeBlock):
    """This gives the terms for the probability p of leaving by these edges, with fixed controls.

    The matrices impose p = 0 as far as the process gets there, and the vector is the load for
    p = 1.
    """

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        rate = self._rate_of_leaving(inner.row, PENALTY)
        row = inner.row - np.outer([1, 0, 0, 0, 0, 0], rate)
        return replace(inner, value=inner.value - rate, row=row)
