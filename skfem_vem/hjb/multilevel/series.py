"""Even refinements of one placement of the grid lines, whose results can be extrapolated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._arrays import Array
from ..grids.function import Extrapolated, GridFunction
from ..grids.placement import ORDER, Placement
from ..monotone.result import GridResult
from ..monotone.truncation import ErrorSources, error_by_cut
from .estimate import POINTS, GridEstimate, points_and_norm
from .extrapolation import MOST_GRIDS, Extrapolation
from .task import Task

#: What rounding may leave, relative to u.
_ROUNDING = 1e-11
#: u counts as zero below this share of the numbers that it was computed from.
_ZERO = 1e-9
#: No point is corrected by more than this many times the correction's norm.
_LARGEST = 30
#: An expected error is rough, and a correction accounts for up to this many times its own size.
_EXPLAINED = 2
#: The share of the tolerance that cutting the domain off at free sides may take.
_FOR_CUT = 0.5
#: If it seems to take more, that is confirmed with so many time steps between two snapshots.
_STEPS_FOR_CUT = 16


@dataclass(frozen=True, eq=False)
class Level:
    number: int
    function: GridFunction
    constant: float


@dataclass(eq=False)
class GridSeries:
    placement: Placement
    ahead: list[int]  #: the levels that are left
    levels: list[Level] = field(default_factory=list)  #: the latest ones that were solved
    pilot: GridResult | None = None  #: one of the levels ahead, if it is known already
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
        earlier, nodes = self.levels[-3], np.flatnonzero(weights)
        nodes = nodes[:: 1 + len(nodes) // POINTS]
        changes = np.abs(result.u[nodes] - earlier.function(result.grid.x[:, nodes], anywhere=True))
        change = np.average(changes, weights=weights[nodes])
        change /= (self.levels[-1].number / earlier.number) ** ORDER - 1
        self.error_constants = np.array([sources.total, change]) * result.grid.resolution**ORDER

    def estimate(
        self,
        task: Task,
        result: GridResult,
        sources: ErrorSources,
        at: Array | None,
        rtol: float,
        expected: float,
    ) -> GridEstimate:
        """Extrapolate. The error is the largest at the points, or else the root mean square.

        What the extrapolation falls far short of the last grid's ``expected`` error counts too.
        """
        grid, functions = result.grid, [level.function for level in self.levels]
        x, norm = points_and_norm(grid, at)
        stencil = grid.stencil(x, anywhere=True)
        values = [function(x, anywhere=True) for function in functions]
        numbers = [level.number for level in self.levels]
        found = Extrapolation.of(numbers, values, norm, sources.order, sources.hidden)
        size = norm(found.limit)
        remainder = norm(stencil(result.other_errors)) + _ROUNDING * size
        correction = norm(found.limit - values[-1])
        coarse = [(weight, functions[i]) for i, weight in found.weights.items()]
        limit = Extrapolated(functions[-1], coarse, _LARGEST * correction)
        constant, relative = self._constant(result)
        by_cut = error_by_cut(result)
        if result.steps is not None and norm(stencil(by_cut)) > _FOR_CUT * rtol * size:
            by_cut = error_by_cut(result, _STEPS_FOR_CUT)
        estimate = GridEstimate.of(task, result, limit, constant, by_cut, at)
        cuts = stencil(by_cut)
        cut = norm(cuts)
        error = max(found.error, expected - _EXPLAINED * correction) + remainder
        # The earlier grids may have needed another change by the time steps than this one.
        if np.any(result.change_by_steps):
            by_steps = norm(stencil(np.asarray(result.change_by_steps)))
            error += by_steps * abs(sum(found.weights.values()))
        error += cut if cut <= _FOR_CUT * rtol * size else 0
        # No tolerance relative to u can be met where it is zero but for rounding.
        if max(size, error) > _ZERO * result.last.system.scale(result.u):
            relative = max(relative, error / (size + 1e-300))
        return replace(
            estimate,
            point=x[:, np.abs(values[-1] - values[-3]).argmax()],
            error=error,
            relative=relative,
            remainder=remainder,
            is_steady=found.is_steady,
            cut=None if cut <= _FOR_CUT * rtol * size else (cut, x[:, cuts.argmax()]),
        )

    def _constant(self, result: GridResult) -> tuple[float, float]:
        """Return the constant of an ergodic problem, and its relative error."""
        if not result.last.system.ergodic:
            return 0.0, 0.0
        found = Extrapolation.of(
            [level.number for level in self.levels],
            [np.array(level.constant) for level in self.levels],
            lambda value: float(abs(value)),
        )
        return float(found.limit), float(found.error / (result.last.size_of_constant + 1e-300))
