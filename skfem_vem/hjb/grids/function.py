"""A function that is known at the nodes of a grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..problems.jets import gradient_of
from .differences import Differences
from .grid import Grid

#: Points are taken this many at a time, so that work arrays stay small.
_CHUNK = 2**15
#: The correction to a derivative fades out beyond this share of the derivative, as at a kink.
_MOST_CORRECTION = 0.04


@dataclass(frozen=True, eq=False)
class GridFunction:
    grid: Grid
    jets: Array  #: at the nodes

    @classmethod
    def of(cls, grid: Grid, u: Array) -> "GridFunction":
        return cls(grid, Differences(grid, u).accurate_jets())

    @property
    def u(self) -> Array:
        return self.jets[0]

    def derivatives(self, x: Array, anywhere: bool = False) -> Array:
        """Return the jets at points ``(d, n)`` without their values, by linear interpolation."""
        return self.grid.stencil(x, anywhere)(self.jets[1:])

    def __call__(self, x: Array, anywhere: bool = False) -> Array:
        starts = range(0, max(x.shape[1], 1), _CHUNK)
        return np.concatenate([self._values(x[:, i : i + _CHUNK], anywhere) for i in starts])

    def _values(self, x: Array, anywhere: bool) -> Array:
        stencil = self.grid.stencil(x, anywhere)
        values = self.u[stencil.nodes]
        steps = x[:, None] - self.grid.x[:, stencil.nodes]
        # Half of each corner's tangent makes the interpolation exact for quadratics.
        tangents = (gradient_of(self.jets)[:, stencil.nodes] * steps).sum(axis=0)
        found = (stencil.weights * (values + tangents / 2)).sum(axis=0)
        # At a jump it would overshoot.
        return np.clip(found, values.min(axis=0), values.max(axis=0))


@dataclass(frozen=True, eq=False)
class GridFunctions:
    """This table has a function for each time at which u is kept, and for each regime."""

    rows: Sequence[Sequence[GridFunction]]

    @classmethod
    def of(cls, grid: Grid, u: Array) -> "GridFunctions":
        return cls([[GridFunction.of(grid, values) for values in row] for row in u])

    @property
    def grid(self) -> Grid:
        return self.rows[0][0].grid

    @property
    def u(self) -> Array:
        return np.array([[function.u for function in row] for row in self.rows])

    def __call__(self, x: Array) -> Array:
        """Return the values ``(times, regimes, n)``, also at points outside the domain."""
        return np.array([[function(x, anywhere=True) for function in row] for row in self.rows])


@dataclass(frozen=True, eq=False)
class Extrapolated:
    """This is Richardson's extrapolation from several grids, fine + Σ weight (fine - coarse)."""

    fine: GridFunction
    coarse: list[tuple[float, GridFunction]]  #: each with its weight
    most: float = np.inf  #: the largest correction; beside a jump it would overshoot

    def __call__(self, x: Array, anywhere: bool = False) -> Array:
        fine = self.fine(x, anywhere)
        corrections = sum(weight * (fine - other(x, True)) for weight, other in self.coarse)
        return fine + np.clip(corrections, -self.most, self.most)

    def derivatives(self, x: Array, anywhere: bool = False) -> Array:
        fine = self.fine.derivatives(x, anywhere)
        corrections = sum(w * (fine - other.derivatives(x, True)) for w, other in self.coarse)
        # At a kink the two grids differ by far more, and extrapolation would overshoot.
        limits = (_MOST_CORRECTION * fine) ** 2
        return fine + corrections * limits / (limits + corrections**2 + 1e-300)


def extended(function: GridFunction | Extrapolated, x: Array) -> Array:
    """Return the values at points ``(d, ...)``. They are constant beyond the domain."""
    return function(x.reshape(len(x), -1), anywhere=True).reshape(x.shape[1:])
