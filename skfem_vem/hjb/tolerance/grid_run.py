"""The monotone scheme on finer and finer grids, until the estimated error is small enough.

When another placement of the lines promises a much smaller error, a new series of grids begins. If
that does not keep its promise, the series before it goes on.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeGuard

import numpy as np

from ..._arrays import Array
from ...mesh.core.error import MeshError
from ..controls.sampling import samples
from ..grids.domain import GridDomain
from ..grids.function import GridFunction
from ..grids.grid import Grid
from ..grids.placement import FEWEST_CELLS, Placement
from ..monotone.breakpoints import breakpoints_of
from ..monotone.cutoff import Cutoff
from ..monotone.solve import GridResult, GridSolver
from ..monotone.time_steps import StepCheck, TimeGrid
from ..monotone.truncation import ErrorSources
from ..solution.solution import values_of
from .budget import FOURTH, Budget
from .extrapolation import GRIDS
from .grid_series import GridEstimate, GridSeries, root_mean_square
from .steps import FEWEST_STEPS, MOST_STEPS, course_of
from .task import Task

#: The coarsest cells along an axis at first, by dimension. On a line many cost no more than few.
_CELLS = {1: 48, 2: 8, 3: 4}
#: The coarsest time steps: the fewest, and how many there are while the drift crosses the domain.
_STEPS, _PER_CROSSING = 3, 8
#: A new placement must promise this factor on the error, or its square near the budget.
_WORTH = 1.7
_MOST_PILOTS, _MOST_SERIES = 8, 12
#: An error of this many times the tolerance is soon mended by refining, or by extrapolating.
_NEAR = 3
#: Grids that agree this much better than their truncation errors allow may all miss a feature.
_SUSPICIOUS = 30
#: Data that change in time are searched for kinks and jumps at so many times.
_MOMENTS = 9


class GridRun:
    """The refinement for one call. ``best`` is the result to return so far."""

    def __init__(
        self, task: Task, domain: GridDomain, at: Array | None, rtol: float, max_unknowns: int
    ) -> None:
        self.task, self.domain, self.at, self.rtol = task, domain, at, rtol
        self._budget = Budget(domain, max_unknowns)
        self._breakpoints = breakpoints_of(
            domain, task.problems_over_time(_MOMENTS), task.start, at
        )
        placement = self._first_placement()
        grid = domain.grid(placement.lines(2))
        self._cutoff = Cutoff.of(task.problem_at_start, grid.x)
        self._series, self._steps = self._series_for(placement), self._first_steps(grid)
        #: The series to go back to, until the present one has shown that it is better.
        self._before: GridSeries | None = None
        self._truncation = 0.0  #: the latest sum of the error's sources
        self._check: StepCheck | None = None
        self._changes_left = _MOST_SERIES - 1
        self._guess: Callable[[Array], Array] | None = None
        if task.guess is not None:
            self._guess = values_of(task.guess)
        self.best: GridEstimate | None = None

    def _series_for(self, placement: Placement) -> GridSeries:
        return GridSeries(placement, self._budget.levels(placement))

    def _first_placement(self) -> Placement:
        """Return an even one, with lines at the breakpoints if the budget has room for them."""
        for cells in range(_CELLS[self.domain.dimension], FEWEST_CELLS - 1, -1):
            if self._budget.finest(placement := Placement.even(self._breakpoints, cells)) >= GRIDS:
                return placement
        self._breakpoints = [
            replace(m, needed=m.needed[[0, -1]], wanted=np.empty(0)) for m in self._breakpoints
        ]
        if (
            self._budget.finest(placement := Placement.even(self._breakpoints, FEWEST_CELLS))
            >= GRIDS
        ):
            return placement
        raise ValueError(
            "The coarsest grid that gives an estimate of the error has "
            f"{self.domain.grid(placement.lines(GRIDS)).size} nodes, which is beyond "
            f"max_unknowns={self._budget.max_unknowns}."
        )

    def _first_steps(self, grid: Grid) -> TimeGrid | None:
        problem, times = self.task.problem, self.task.times
        if times is None:
            return None
        x, steps = grid.random_points(200)[0], FEWEST_STEPS
        jumps: tuple[float, ...] = ()
        if callable(problem):
            steps, jumps = course_of(problem, times, x)
        # With fewer steps, all could damp an oscillation so much that they agree, or miss a growth.
        speeds, growth = [], 0.0
        for sample in samples(self._cutoff.bounded(self.task.problem_at_start), x, 2**12):
            drift = np.abs(sample.coefficients.b / grid.extents[:, None]).max(axis=0)
            speeds.append(np.median(drift))
            growth = max(growth, -sample.coefficients.c.min())
        frequency = max(min(speeds), growth)
        crossings = min(_PER_CROSSING * frequency * abs(times[1] - times[0]), MOST_STEPS / 16)
        return TimeGrid.of(times, jumps, max(_STEPS * steps / FEWEST_STEPS, crossings))

    def refine(self, report: Callable[[int, float], None]) -> str | None:
        """Return why the tolerance was not reached. ``report`` gets sizes and relative errors."""
        self._place_by_pilots()
        while (series := self._series).ahead:
            try:
                result, weights = self._solved(series, series.ahead[0])
            except MeshError as error:
                if self.best is None:
                    raise
                return f"no finer grid can be made ({error})"
            for affected in filter(None, (series, self._before)):
                affected.correct(result)
            series.add(result)
            if len(series.levels) < GRIDS - 1:
                continue
            sources = ErrorSources.of(result, weights)
            self._truncation = sources.total
            series.measure(result, weights, sources)
            if self._is_comparable(self._before):
                before, self._before = self._before, None
                if before.ahead and (series.error_constants >= before.error_constants).all():
                    self._series, self._changes_left = before, 0
                    continue
            excess = self._excess(result, weights)
            estimate, is_doubtful = None, excess > _NEAR
            if len(series.levels) >= GRIDS:
                estimate = series.estimate(result, sources, self.at, self.rtol)
                report(result.grid.size, estimate.relative)
                is_doubtful = excess > _SUSPICIOUS or estimate.relative > _NEAR * self.rtol
            placement = None
            if is_doubtful:
                worth = _WORTH if 16 * result.grid.size < self._budget.max_unknowns else _WORTH**2
                level = series.levels[-1].number
                placement = self._better_placement(result.grid, sources, level, worth)
            if placement is not None:
                self._begin_series(placement)
            if estimate is None:
                continue
            if estimate.relative > self.rtol:
                self._keep_better(estimate)
                if reason := self._limit_of(estimate):
                    return reason
            elif placement is None:
                self.best = estimate
                return None
        return f"a finer grid would have more than {self._budget.max_unknowns} unknowns"

    def _place_by_pilots(self) -> None:
        """Place the lines anew after a single coarse grid, as long as that promises very much."""
        for _ in range(_MOST_PILOTS):
            level = self._series.ahead[1]
            result, weights = self._solved(self._series, level, is_pilot=True)
            self._guess = partial(GridFunction.of(result.grid, result.u), anywhere=True)
            sources = ErrorSources.of(result, weights)
            self._truncation = sources.total
            if self._excess(result, weights) <= _NEAR:
                break
            if (
                placement := self._better_placement(result.grid, sources, level, _WORTH**2)
            ) is None:
                break
            self._series = self._series_for(placement)
        self._truncation = 0

    def _excess(self, result: GridResult, weights: Array) -> float:
        """Return the latest truncation error as a multiple of the tolerance."""
        return float(self._truncation / (self.rtol * (weights @ np.abs(result.u)) + 1e-300))

    def _limit_of(self, estimate: GridEstimate) -> str | None:
        """Return what keeps the error up, if finer grids cannot help."""
        if estimate.remainder <= max(self.rtol * estimate.size, estimate.error / 2):
            return None
        if self._steps is None:
            return "rounding, or the bounds on unbounded controls, leave a larger error"
        if 8 * len(self._steps) > self._budget.most_steps(estimate.result.grid):
            return f"more than {4 * len(self._steps)} time steps would be needed"
        return None

    def _solved(
        self, series: GridSeries, level: int, is_pilot: bool = False
    ) -> tuple[GridResult, Array]:
        """Return the result on one of a series' grids, and the weights of its nodes in the error."""
        task, grid = self.task, self.domain.grid(series.placement.lines(level))
        weights, norm = _measure(grid, self.at)
        if series.levels:
            self._guess = series.latest
        guess = None if self._guess is None else self._guess(grid.x)
        solver = GridSolver(
            task.problem,
            grid,
            norm,
            self.rtol,
            # While the grid's own error is far above the tolerance, nothing else need meet that.
            atol=self._truncation / 10,
            guess=guess,
            start=task.start,
            steps=self._steps,
            most_steps=self._budget.most_steps(grid),
            ergodic=task.ergodic,
            check=self._check,
            # On the coarsest grid alone, its correction could be small by chance.
            trusts_check=len(series.levels) > 1,
            is_pilot=is_pilot,
        )
        result, self._cutoff = solver(self._cutoff)
        self._steps, self._check = result.steps, result.check
        return result, weights

    def _keep_better(self, estimate: GridEstimate) -> None:
        """An earlier result stays the best only if the later one bears out its smaller error."""
        best = self.best
        if best is None or estimate.error <= best.error or estimate.contradicts(best, self.at):
            self.best = estimate

    def _is_comparable(self, other: GridSeries | None) -> TypeGuard[GridSeries]:
        """Tell whether the present series has become about as fine as the other."""
        return other is not None and self._series.resolution >= other.resolution / _WORTH**0.5

    def _begin_series(self, placement: Placement) -> None:
        self._guess, self._before = self._series.latest, self._series
        self._series = self._series_for(placement)
        self._changes_left -= 1

    def _better_placement(
        self, grid: Grid, sources: ErrorSources, level: int, worth: float
    ) -> Placement | None:
        """Return a placement for these errors, if it promises to divide them by ``worth``."""
        errors = [
            np.convolve(np.bincount(index, row, len(line)), [0.5, 0.5], "valid")
            for index, row, line in zip(grid.index, sources.by_axis, grid.lines, strict=True)
        ]
        cells = self._series.placement.cells * max(level / FOURTH, 1)
        placement = Placement.for_errors(self._breakpoints, cells, grid.lines, errors)
        promised = placement.predicted(grid.lines, errors) + sources.by_arms
        if not self._changes_left or worth * promised >= sources.total:
            return None
        return placement if self._budget.finest(placement) >= FOURTH else None


def _measure(grid: Grid, at: Array | None) -> tuple[Array, Callable[[Array], float]]:
    """Return the weights of the nodes in the error, and the norm for values at them."""
    if at is None:
        return grid.volumes, lambda values: root_mean_square(values, grid.volumes)
    stencil = grid.stencil(at)
    weights = np.bincount(stencil.nodes.ravel(), stencil.weights.ravel(), grid.size) / at.shape[1]
    return weights, lambda values: float(np.abs(stencil(values)).max())
