"""Even refinements of one placement of the grid lines, whose results can be extrapolated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._arrays import Array
from ..grids.extrapolation import MOST_GRIDS, Extrapolation
from ..grids.function import Extrapolated, GridFunctions
from ..grids.norms import POINTS, ValueNorm
from ..grids.placement import ORDER, Placement
from ..monotone.result import GridResult
from ..monotone.truncation import ErrorSources, error_by_cut
from .estimate import GridEstimate, values_at_kept_times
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
    functions: GridFunctions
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
        return self.levels[-1].functions.grid.resolution

    def latest(self, x: Array) -> Array:
        """Return the values on the latest grid, as a guess for another."""
        return self.levels[-1].functions(x)

    def add(self, result: GridResult) -> None:
        functions = GridFunctions.of(result.grid, result.u)
        level = Level(self.ahead.pop(0), functions, result.last.constant)
        self.levels = [*self.levels[1 - MOST_GRIDS :], level]

    def correct(self, result: GridResult) -> None:
        """Change the earlier grids' values as more time steps have changed those on this one."""
        if np.any(result.change_by_steps):
            for number, level in enumerate(self.levels):
                grid = level.functions.grid
                change = result.grid.stencil(grid.x, anywhere=True)(
                    np.asarray(result.change_by_steps)
                )
                functions = GridFunctions.of(grid, level.functions.u + change)
                self.levels[number] = replace(level, functions=functions)

    def measure(self, result: GridResult, weights: Array, sources: ErrorSources) -> None:
        """Guess the error from the truncation errors, and from the change over the last grids."""
        earlier, nodes = self.levels[-3], np.flatnonzero(weights[-1, 0])
        nodes = nodes[:: 1 + len(nodes) // POINTS]
        changes = np.abs(result.u[..., nodes] - earlier.functions(result.grid.x[:, nodes]))
        change = np.average(changes, weights=weights[..., nodes])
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
        grid = result.grid
        x, norm = ValueNorm.at_points(grid, at)
        stencil = grid.stencil(x, anywhere=True)
        values = [values_at_kept_times(task, level.functions.rows, x) for level in self.levels]
        norm = norm.scaled_for(values[-1])
        numbers = [level.number for level in self.levels]
        found = Extrapolation.of(numbers, values, norm, sources.order, sources.hidden)
        size = norm(found.limit)
        remainder = norm(stencil(result.other_errors)) + _ROUNDING * size
        correction = norm(found.limit - values[-1])
        limit = self._extrapolated(found.weights, _LARGEST * correction / norm.scales)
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
        if max(size, error) > _ZERO * result.last.system.scale(result.u[-1]):
            relative = max(relative, error / (size + 1e-300))
        return replace(
            estimate,
            point=norm.where_largest(values[-1] - values[-3], x),
            error=error,
            relative=relative,
            remainder=remainder,
            is_steady=found.is_steady,
            cut=None if cut <= _FOR_CUT * rtol * size else (cut, norm.where_largest(cuts, x)),
        )

    def _extrapolated(self, weights: dict[int, float], most: Array) -> list[list[Extrapolated]]:
        """Return the limit for each time and regime, with the ``most`` correction for each time."""
        coarse = [(weight, self.levels[back].functions.rows) for back, weight in weights.items()]
        return [
            [
                Extrapolated(fine, [(weight, rows[k][i]) for weight, rows in coarse], most[k])
                for i, fine in enumerate(row)
            ]
            for k, row in enumerate(self.levels[-1].functions.rows)
        ]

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
