"""Even refinements of one placement of the grid lines, whose results can be extrapolated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from ..._arrays import Array
from ..grids.function import Extrapolated, GridFunction
from ..grids.grid import Grid
from ..grids.placement import ORDER, Placement
from ..monotone.solve import GridResult
from ..monotone.truncation import ErrorSources, error_by_cut
from ..problems.jets import hessian_of
from .extrapolation import MOST_GRIDS, Extrapolation, Norm

#: The mean over the domain is taken at so many points.
_POINTS = 4000
#: What rounding may leave, relative to u.
_ROUNDING = 1e-11
#: The share of the tolerance that cutting the domain off at free sides may take.
_FOR_CUT = 0.5


def root_mean_square(values: Array, shares: Array) -> float:
    # Unlike a plain sum of squares, this norm does not overflow.
    return float(linalg.norm(np.sqrt(shares) * values))


def _points_and_norm(grid: Grid, at: Array | None) -> tuple[Array, Norm]:
    """Return the points at which grids are compared, and the norm for values at them."""
    if at is not None:
        return at, lambda values: float(np.abs(values).max())
    x, shares = grid.random_points(_POINTS)
    return x, lambda values: root_mean_square(values, shares)


@dataclass(frozen=True, eq=False)
class Level:
    number: int
    function: GridFunction
    constant: float


@dataclass(frozen=True, eq=False)
class GridEstimate:
    """The extrapolated values of a series of grids, and their error."""

    result: GridResult  #: on the finest grid
    sources: ErrorSources
    function: Extrapolated
    constant: float | None
    size: float  #: of u
    error: float
    remainder: float  #: the part of the error that finer grids do not remove
    #: If the free sides matter too much to be a part of the error, how much, and where most.
    cut: tuple[float, Array] | None
    relative: float  #: the error over the size, or that of the constant if it is more
    point: Array  #: where the error is largest

    def contradicts(self, other: GridEstimate, at: Array | None) -> bool:
        """Tell whether the two differ by more than the other's error."""
        x, norm = _points_and_norm(self.result.grid, at)
        return norm(self.function(x, True) - other.function(x, True)) > other.error


@dataclass(eq=False)
class GridSeries:
    placement: Placement
    ahead: list[int]  #: the levels that are left
    levels: list[Level] = field(default_factory=list)  #: the latest ones that were solved
    #: Two guesses at the error on a grid of one cell, by which series can be compared.
    error_constants: Array = field(init=False)

    @property
    def resolution(self) -> float:
        return self.levels[-1].function.grid.resolution

    def latest(self, x: Array) -> Array:
        """Return the values on the latest grid, as a guess for another."""
        return self.levels[-1].function(x, anywhere=True)

    def add(self, result: GridResult) -> None:
        function = GridFunction.of(result.grid, result.u)
        level = Level(self.ahead.pop(0), function, result.last.constant)
        self.levels = [*self.levels[1 - MOST_GRIDS :], level]

    def correct(self, result: GridResult) -> None:
        """Change the earlier grids' values as more time steps have changed those on this one."""
        if np.any(result.change_by_steps):
            for number, level in enumerate(self.levels):
                grid = level.function.grid
                change = result.grid.stencil(grid.x, anywhere=True)(
                    np.asarray(result.change_by_steps)
                )
                function = GridFunction.of(grid, level.function.u + change)
                self.levels[number] = replace(level, function=function)

    def measure(self, result: GridResult, weights: Array, sources: ErrorSources) -> None:
        """Guess the error from the truncation errors, and from the change over the last grids."""
        earlier, nodes = (
            self.levels[-3],
            np.flatnonzero(weights)[:: 1 + np.count_nonzero(weights) // _POINTS],
        )
        changes = np.abs(result.u[nodes] - earlier.function(result.grid.x[:, nodes], anywhere=True))
        change = np.average(changes, weights=weights[nodes])
        change /= (self.levels[-1].number / earlier.number) ** ORDER - 1
        self.error_constants = np.array([sources.total, change]) * result.grid.resolution**ORDER

    def estimate(
        self, result: GridResult, sources: ErrorSources, at: Array | None, rtol: float
    ) -> GridEstimate:
        """The error is the largest at the points ``at``, or else the root mean square."""
        grid, functions = result.grid, [level.function for level in self.levels]
        x, norm = _points_and_norm(grid, at)
        stencil = grid.stencil(x, anywhere=True)
        values = [function(x, anywhere=True) for function in functions]
        numbers = [level.number for level in self.levels]
        found = Extrapolation.of(numbers, values, norm, sources.order, sources.hidden)
        size = norm(found.limit)
        remainder = norm(stencil(result.other_errors)) + _ROUNDING * size
        cuts = stencil(error_by_cut(result))
        cut = norm(cuts)
        error = found.error + remainder + (cut if cut <= _FOR_CUT * rtol * size else 0)
        if at is None and grid.dimension == 2:
            # The solution's basis has linear elements, and its unknowns should be as good.
            curvatures = np.abs(hessian_of(functions[-1].jets))
            error += (
                norm(stencil(np.einsum("in,ijn,jn->n", grid.spacing, curvatures, grid.spacing)))
                / 10
            )
        constant, relative = self._constant(result)
        # No tolerance relative to u can be met where it is zero but for rounding.
        if max(size, error) > _ROUNDING * result.last.system.scale(result.u):
            relative = max(relative, error / (size + 1e-300))
        return GridEstimate(
            result,
            sources,
            Extrapolated(functions[-1], [(w, functions[i]) for i, w in found.weights.items()]),
            constant,
            size,
            error,
            remainder,
            None if cut <= _FOR_CUT * rtol * size else (cut, x[:, cuts.argmax()]),
            relative,
            x[:, np.abs(values[-1] - values[-3]).argmax()],
        )

    def _constant(self, result: GridResult) -> tuple[float | None, float]:
        """Return the constant of an ergodic problem, and its relative error."""
        if not result.last.system.ergodic:
            return None, 0.0
        found = Extrapolation.of(
            [level.number for level in self.levels],
            [np.array(level.constant) for level in self.levels],
            lambda value: float(abs(value)),
        )
        return float(found.limit), float(found.error / (result.last.size_of_constant + 1e-300))
