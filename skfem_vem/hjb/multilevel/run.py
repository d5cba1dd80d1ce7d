"""The monotone scheme on finer and finer grids, until the estimated error is small enough.

When another placement of the lines promises a much smaller error, a new series of grids begins. If
that does not keep its promise, the series before it goes on.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import TypeGuard

import numpy as np

from ..._arrays import Array
from ...mesh.core.error import MeshError
from ...solvers.newton import ConvergenceError
from ..grids.domain import GridDomain
from ..grids.extrapolation import GRIDS, MOST_GRIDS
from ..grids.function import Extrapolated, GridFunctions
from ..grids.grid import Grid
from ..grids.norms import ValueNorm
from ..grids.placement import Placement
from ..monotone.budget import FOURTH, Budget
from ..monotone.cutoff import Cutoff
from ..monotone.first_grid import first_placement, first_steps
from ..monotone.in_time import TimeSolver
from ..monotone.result import GridResult
from ..monotone.solve import GridSolver, StationarySolver
from ..monotone.time_steps import StepCheck
from ..monotone.truncation import ErrorSources, error_by_cut
from ..solution.regime_solution import regimes_in
from ..solution.solution import values_of
from .calibration import Calibration
from .estimate import GridEstimate
from .refinement import Refinement
from .series import GridSeries
from .task import Task

#: A new placement must promise this factor on the error, or its square near the budget.
_WORTH = 1.7
_MOST_PILOTS, _MOST_SERIES = 8, 12
#: An error of this many times the tolerance is soon mended by refining, or by extrapolating.
_NEAR = 3
#: Grids that agree this much better than their truncation errors allow may all miss a feature.
_SUSPICIOUS = 30
#: In time a series of grids takes about this many times the work of a pilot, which has few steps.
_AFTER_PILOT = 20
#: Work that is unlikely to reach the tolerance within the budget counts this many times.
_UNLIKELY = 3
#: The nodes are numbered with 32 bits.
_MOST_NODES = 2**31 - 1


class GridRun(Refinement[GridEstimate]):
    """This refines the chain for one call, a grid at a time."""

    def __init__(self, task: Task, at: Array | None, rtol: float, max_unknowns: float) -> None:
        super().__init__(task, at, rtol, max_unknowns)
        self._is_prepared = False

    def _prepare(self) -> None:
        task, at = self.task, self.at
        self.domain = domain = GridDomain.of(task.domain)
        self._budget = Budget(domain, int(min(self._max_unknowns, _MOST_NODES)))
        placement, self._breakpoints = first_placement(task, self._budget, at)
        grid = domain.grid(placement.lines(2))
        self._cutoff = Cutoff.of(task.coupled_at(task.first_time), grid.x)
        self._series, self._steps = (
            self._series_for(placement),
            first_steps(task, grid, self._cutoff),
        )
        #: The series to go back to, until the present one has shown that it is better.
        self._before: GridSeries | None = None
        self._truncation = 0.0  #: the latest sum of the error's sources
        self._density: tuple[Grid, Array] | None = None  #: of the time that the process spends
        self._calibration = Calibration(grid, at)
        self._check: StepCheck | None = None
        self._pilots_left, self._changes_left = _MOST_PILOTS, _MOST_SERIES - 1
        self._guess: Callable[[Array], Array] | None = None
        if task.guess is not None:
            guesses = [values_of(regime) for regime in regimes_in(task.guess)]
            self._guess = lambda x: np.array([[guess(x) for guess in guesses]])
        self._is_prepared = True

    def _series_for(self, placement: Placement) -> GridSeries:
        return GridSeries(placement, self._budget.levels(placement))

    def advance(self) -> None:
        """Solve on one more grid."""
        if not self._is_prepared:
            self._prepare()
        spent = self.effort.spent
        try:
            growth = self._pilot() if self._pilots_left else self._next_level()
        except (MeshError, ConvergenceError) as error:
            if self.best is None or self.best.error == inf:
                raise
            return self._finish(f"a finer grid has failed ({error})")
        if self.effort.spent > spent:  # A pilot that serves again takes no work.
            self.forecast = growth * (self.effort.spent - spent)
        if not (self.is_finished or self._series.ahead):
            self._finish(f"a finer grid would have more than {self._budget.max_unknowns} unknowns")

    def _pilot(self) -> float:
        """Place the lines anew after a single coarse grid, if that promises very much.

        Like :meth:`_next_level`, it returns the work that is left as a multiple of its own.
        """
        level = self._series.ahead[1]
        result, weights = self._solved(self._series, level, is_pilot=True)
        self._keep_rough(result, GridFunctions.of(result.grid, result.u))
        sources, placement = self._sources(result, weights), None
        # In time, a pilot costs far less than a series that turns out to be badly placed.
        near, worth = (_NEAR, _WORTH**2) if self._steps is None else (1, _WORTH)
        if self._excess(sources, result, weights) > near:
            placement = self._better_placement(result.grid, sources, level, worth)
        if placement is None:
            self._pilots_left = 0
            if self._steps is None:
                self._series.pilot = result
        else:
            self._series, self._pilots_left = self._series_for(placement), self._pilots_left - 1
        return 2 if self._steps is None else _AFTER_PILOT

    def _next_level(self) -> float:
        """Solve on the next grid of the series, and return the work left as a multiple of its own.

        With too few grids for an estimate, it may still turn to another series.
        """
        series = self._series
        result, weights = self._solved(series, series.ahead[0])
        for affected in filter(None, (series, self._before)):
            affected.correct(result)
        self._calibration.correct(result)
        series.add(result)
        if len(series.levels) < GRIDS:
            self._keep_rough(result, series.levels[-1].functions)
        if len(series.levels) < GRIDS - 1:
            return GRIDS - len(series.levels)
        sources = self._sources(result, weights)
        self._truncation = sources.total
        series.measure(result, weights, sources)
        if self._is_comparable(self._before):
            before, self._before = self._before, None
            if before.ahead and (series.error_constants >= before.error_constants).all():
                self._series, self._changes_left = before, 0
                return GRIDS
        excess = self._excess(sources, result, weights)
        if len(series.levels) < GRIDS:
            return GRIDS if excess > _NEAR and self._try_new_series(result.grid, sources) else 2
        return self._conclude(result, sources, excess)

    def _conclude(self, result: GridResult, sources: ErrorSources, excess: float) -> float:
        """Estimate the error of the series, and finish if it is small enough or cannot fall.

        It returns the work that is left, as a multiple of that of the last grid.
        """
        series = self._series
        expected = self._calibration.ratio * sources.total
        estimate = series.estimate(self.task, result, sources, self.at, self.rtol, expected)
        is_far_off = excess > _SUSPICIOUS or estimate.relative > _NEAR * self.rtol
        is_new = is_far_off and self._try_new_series(result.grid, sources)
        if estimate.relative > self.rtol or is_new:
            self._keep_better(estimate)
            if shortfall := self._limit_of(estimate):
                self._finish(shortfall)
        else:
            self.best = estimate
            self._finish(None)
        return GRIDS if is_new else self._growth(estimate, result.grid, excess)

    def _sources(self, result: GridResult, weights: Array) -> ErrorSources:
        sources = ErrorSources.of(result, weights)
        scales = weights.sum(axis=(1, 2)) * len(weights)
        self._calibration.add(result, sources.total, scales)
        self._density = result.grid, sources.visits / (result.grid.volumes + 1e-300)
        return sources

    def _visits(self, grid: Grid) -> Array | None:
        """Return the time at each node as the latest grid has shown it."""
        if self._density is None:
            return None
        earlier, density = self._density
        return (earlier.stencil(grid.x, anywhere=True)(density) * grid.volumes).ravel()

    def _growth(self, estimate: GridEstimate, grid: Grid, excess: float) -> float:
        """Return the work that is left over that of the last grid, if the order is two."""
        factor = estimate.relative / self.rtol
        # With few grids the estimate is cautious, and more will allow to extrapolate twice.
        if len(self._series.levels) < MOST_GRIDS and estimate.is_steady:
            factor = min(factor, excess / _SUSPICIOUS)
        growth = max(factor, 1) ** (grid.dimension / 2)
        room = self._budget.max_unknowns / grid.size
        return 2 * (growth if growth < 2 * room else _UNLIKELY * room)

    def _keep_rough(self, result: GridResult, functions: GridFunctions) -> None:
        """Keep a result without an estimate as a guess, and as the best if there is no other."""
        self._guess = functions
        if self.best is None:
            cuts = error_by_cut(result)
        elif self.best.error == inf:  # They are rough, and depend little on the grid.
            known = np.array([[item.errors_by_cut for item in row] for row in self.best.functions])
            cuts = self.best.function.grid.stencil(result.grid.x, anywhere=True)(known)
        else:
            return
        values = [[Extrapolated(function, []) for function in row] for row in functions.rows]
        self.best = GridEstimate.of(self.task, result, values, result.last.constant, cuts, self.at)

    def _excess(self, sources: ErrorSources, result: GridResult, weights: Array) -> float:
        """Return the truncation error as a multiple of the tolerance."""
        return sources.total / (self.rtol * float(np.sum(weights * np.abs(result.u))) + 1e-300)

    def _limit_of(self, estimate: GridEstimate) -> str | None:
        """Return what keeps the error up, if finer grids cannot help."""
        if estimate.remainder <= max(self.rtol * estimate.size, estimate.error / 2):
            return None
        if self._steps is None:
            return "rounding, or the bounds on unbounded controls, leave a larger error"
        if 8 * len(self._steps) > self._most_steps(estimate.function.grid):
            return f"more than {4 * len(self._steps)} time steps would be needed"
        return None

    def _most_steps(self, grid: Grid) -> float:
        return self._budget.most_steps(grid, len(self.task.dates))

    def _solved(
        self, series: GridSeries, level: int, is_pilot: bool = False
    ) -> tuple[GridResult, Array]:
        """Return the result on a level of a series, and the weights of its values in the error."""
        grid = self.domain.grid(series.placement.lines(level))
        weights, norm = ValueNorm.at_nodes(grid, self.at)
        if series.pilot is not None and series.pilot.grid.shape == grid.shape:
            result, series.pilot = series.pilot, None
        else:
            if series.levels:
                self._guess = series.latest
            result, self._cutoff = self._solver(grid, norm, is_pilot)(self._cutoff)
            self._steps, self._check = result.steps, result.check
        times, regimes, _ = result.u.shape
        shares = np.outer(norm.scaled_for(result.u).scales, np.ones(regimes)) / (times * regimes)
        return result, shares[..., None] * weights

    def _solver(self, grid: Grid, norm: ValueNorm, is_pilot: bool) -> GridSolver:
        guess = None if self._guess is None else self._guess(grid.x)
        if guess is not None:
            norm = norm.scaled_for(guess)
        # While the grid's own error is far above the tolerance, nothing else need meet that.
        atol = self._truncation / 10
        shared = self.task, grid, norm, self.rtol, atol, guess, self.effort.count, self.effort.check
        if self._steps is None:
            return StationarySolver(*shared)
        return TimeSolver(
            *shared,
            steps=self._steps,
            most_steps=self._most_steps(grid),
            check=self._check,
            visits=self._visits(grid),
            is_pilot=is_pilot,
        )

    def _keep_better(self, estimate: GridEstimate) -> None:
        """Keep this result, unless it bears out the smaller error of an earlier one."""
        best = self.best
        if (
            best is None
            or estimate.error <= best.error
            or estimate.distance_to(best, self.at) > best.error
        ):
            self.best = estimate

    def _is_comparable(self, other: GridSeries | None) -> TypeGuard[GridSeries]:
        """Tell whether the present series has become about as fine as the other."""
        return other is not None and self._series.resolution >= other.resolution / _WORTH**0.5

    def _try_new_series(self, grid: Grid, sources: ErrorSources) -> bool:
        """Begin a series with a better placement if that is worth it, and tell whether it was."""
        worth = _WORTH if 16 * grid.size < self._budget.max_unknowns else _WORTH**2
        placement = self._better_placement(grid, sources, self._series.levels[-1].number, worth)
        if placement is None:
            return False
        self._guess, self._before = self._series.latest, self._series
        self._series = self._series_for(placement)
        self._changes_left -= 1
        return True

    def _better_placement(
        self, grid: Grid, sources: ErrorSources, level: int, worth: float
    ) -> Placement | None:
        """Return a placement for these errors, if it promises to divide them by ``worth``."""
        errors = grid.between_lines(sources.by_axis)
        cells = self._series.placement.cells * max(level / FOURTH, 1)
        placement = Placement.for_errors(self._breakpoints, cells, grid.lines, errors)
        promised = placement.predicted(grid.lines, errors) + sources.by_arms
        if not self._changes_left or worth * promised >= sources.total:
            return None
        return placement if self._budget.finest(placement) >= FOURTH else None
