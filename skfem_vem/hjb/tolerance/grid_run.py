"""The monotone scheme on finer and finer grids, until the estimated error is small enough.

The grids of a series are even refinements of one placement of the lines, so that their results can
be extrapolated. When another placement promises a much smaller error, a new series begins.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..._arrays import Array
from ..grids.domain import GridDomain
from ..grids.function import GridFunction
from ..grids.grid import Grid
from ..grids.placement import Marks, Placement
from ..monotone.cutoff import Cutoff
from ..monotone.marks import marks_of
from ..monotone.solve import GridResult, GridSolver
from ..monotone.time_steps import TimeGrid
from ..monotone.truncation import ErrorSources
from ..problems.jets import hessian_of
from .extrapolation import GRIDS, Extrapolation
from .steps import FEWEST_STEPS, course_of
from .task import Task

#: The coarsest cells along an axis at first, by dimension. On a line many cost no more than few.
_CELLS = {1: 48, 2: 7, 3: 3}
#: The level of a series' fourth grid, which is the earliest to have an estimate.
_FOURTH = 6
#: A new placement must promise this factor on the error. Near the budget it must promise its square.
_WORTH = 1.7
_MOST_SERIES = 12
#: Grids that agree this much better than their truncation errors allow may all miss a feature.
_SUSPICIOUS = 30
#: The nodes times the time steps of one grid are at most this many times the most unknowns.
_MOST_WORK = 400
#: The mean over the domain is taken at so many points.
_POINTS = 4000
#: What rounding may leave, relative to u.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Level:
    number: int  #: the parts into which each coarsest cell is divided along each axis
    function: GridFunction
    constant: float


@dataclass(frozen=True, eq=False)
class GridEstimate:
    result: GridResult
    fine: GridFunction
    coarse: GridFunction
    weight: float  #: as for :class:`Extrapolation`
    constant: float
    size: float  #: of u
    error: float
    relative: float
    point: Array  #: where the error is largest
    sources: ErrorSources


class GridRun:
    """``best`` is the result to return so far."""

    def __init__(
        self, task: Task, domain: GridDomain, at: Array | None, rtol: float, max_unknowns: int
    ) -> None:
        self.task, self.domain, self.at = task, domain, at
        self.rtol, self.max_unknowns = rtol, max_unknowns
        self._marks = marks_of(domain, task.problem_at_start, task.start, at)
        self._placement = self._first_placement()
        grid = domain.grid(self._placement.lines(1))
        self._cutoff = Cutoff.of(task.problem_at_start, grid.x)
        self._steps = None if task.times is None else self._first_steps(task.times, grid)
        self._guess: Callable[..., Array] | None = None
        self.best: GridEstimate | None = None

    def _first_placement(self) -> Placement:
        """Return an even one, with lines at the marks if the budget has room for them."""
        bare = [Marks(marks.needed[[0, -1]], np.empty(0)) for marks in self._marks]
        for cells in range(_CELLS[self.domain.dimension], 1, -1):
            if self._most_level(placement := Placement.even(self._marks, cells)) >= GRIDS:
                return placement
        self._marks = bare
        if self._most_level(placement := Placement.even(bare, 2)) >= GRIDS:
            return placement
        needed = self.domain.grid(placement.lines(GRIDS)).size
        raise ValueError(
            f"The coarsest grids that give an estimate of the error have up to {needed} nodes, "
            f"which is beyond max_unknowns={self.max_unknowns}."
        )

    def _first_steps(self, times: tuple[float, float], grid: Grid) -> TimeGrid:
        steps, jumps = FEWEST_STEPS, ()
        if callable(self.task.problem):
            fine = self.domain.grid(self._placement.lines(2))
            steps, jumps = course_of(self.task.problem, times, fine.random_points(200)[0])
        return TimeGrid.of(times, jumps, 3 * steps // FEWEST_STEPS)

    def _most_level(self, placement: Placement, steps: TimeGrid | None = None) -> int:
        """Return the finest level that is within the budget."""
        # The nodes inside grow as the level to the dimension, and those on the boundary more slowly.
        sample, levels = 2, np.arange(1, self.max_unknowns // placement.cells.min() + 1)
        sizes = np.prod(np.outer(placement.cells, levels) + 1.0, axis=0)
        if self.domain.outline is not None:
            grid = self.domain.grid(placement.lines(sample))
            rim = len(grid.boundary)
            sizes = (grid.size - rim / 2) * (levels / sample) ** 2 + rim * levels / sample
        fits = sizes <= self.max_unknowns
        if steps is not None:
            fits &= 3 * len(steps) * levels * sizes <= _MOST_WORK * self.max_unknowns
        return int(fits.sum())

    def _levels(self) -> Iterator[int]:
        """Yield 2, 3, 4, 6, 8, 12 and so on, and last the finest level that fits."""
        most = self._most_level(self._placement, self._steps)
        if most < _FOURTH:
            yield from range(max(most, GRIDS) - GRIDS + 1, max(most, GRIDS) + 1)
            return
        for level in (factor * 2**power for power in count() for factor in (2, 3)):
            if 1.15 * level >= most:
                yield most
                return
            yield level

    def refine(self, report: Callable[[int, float], None]) -> str | None:
        """Return why the tolerance was not reached. ``report`` gets sizes and relative errors."""
        for number in range(1, _MOST_SERIES + 1):
            series: list[Level] = []
            for level in self._levels():
                result, weights = self._solved(level)
                series = [*series[1 - GRIDS :], self._level(level, result)]
                if len(series) < GRIDS - 1:
                    continue
                sources = ErrorSources.of(result, weights)
                is_reached = is_suspect = False
                if len(series) == GRIDS:
                    estimate = self._estimate(series, result, sources)
                    report(result.grid.size, estimate.relative)
                    is_reached = estimate.relative <= self.rtol
                    is_suspect = sources.by_axis.sum() > _SUSPICIOUS * self.rtol * estimate.size
                may_change = number < _MOST_SERIES and (is_suspect or not is_reached)
                is_changed = may_change and self._changes(series, result, weights, sources)
                if len(series) == GRIDS and not (is_reached and is_changed):
                    if self.best is None or is_reached or estimate.error <= self.best.error:
                        self.best = estimate
                if is_changed:
                    break
                if is_reached:
                    return None
            else:
                break
        if self._most_level(self._placement) > series[-1].number:
            return f"more time steps are beyond the work that max_unknowns={self.max_unknowns} allows"
        return f"a finer grid would have more than {self.max_unknowns} unknowns"

    def _solved(self, level: int) -> tuple[GridResult, Array]:
        """Return the result on one grid, and the weights of its nodes in the error."""
        task, grid = self.task, self.domain.grid(self._placement.lines(level))
        weights = grid.volumes
        if self.at is not None:
            stencil = grid.stencil(self.at)
            weights = np.bincount(stencil.nodes.ravel(), stencil.weights.ravel(), grid.size)
            weights /= self.at.shape[1]
        guess = None if self._guess is None else self._guess(grid.x, anywhere=True)
        steps = None if self._steps is None else self._steps.refined(level)
        solver = GridSolver(
            task.problem, grid, weights, self.rtol, guess, task.start, steps, task.ergodic
        )
        result, self._cutoff = solver(self._cutoff)
        return result, weights

    def _level(self, number: int, result: GridResult) -> Level:
        self._guess = function = GridFunction.of(result.grid, result.u)
        return Level(number, function, result.last.constant)

    def _estimate(
        self, series: list[Level], result: GridResult, sources: ErrorSources
    ) -> GridEstimate:
        grid, numbers = result.grid, [level.number for level in series]
        x, shares = grid.random_points(_POINTS) if self.at is None else (self.at, None)

        def norm(values: Array) -> float:
            return float(np.abs(values).max() if shares is None else np.sqrt(shares @ values**2))

        values = [level.function(x, anywhere=True) for level in series]
        found, stencil = Extrapolation.of(numbers, values, norm), grid.stencil(x, anywhere=True)
        size = norm(values[-1] + found.weight * (values[-1] - values[-3]))
        error = found.error + norm(stencil(result.bias + 0 * result.u)) + _ROUNDING * size
        if self.at is None and grid.dimension == 2:
            # The solution's basis has linear elements, and its unknowns should be as good.
            bends = np.abs(hessian_of(series[-1].function.jets))
            error += norm(stencil(np.einsum("in,ijn,jn->n", grid.spacing, bends, grid.spacing))) / 10
        relative, constant = error / (size + 1e-300), 0.0
        if self.task.ergodic:
            constants = [np.array([level.constant]) for level in series]
            limit = Extrapolation.of(numbers, constants, lambda value: float(abs(value[0])))
            constant = float((constants[-1] + limit.weight * (constants[-1] - constants[-3]))[0])
            rewards = grid.volumes @ np.abs(result.last.system.policy.actions.f)
            relative = max(relative, limit.error / (max(abs(constant), rewards / 10) + 1e-300))
        point = x[:, np.abs(values[-1] - values[-3]).argmax()]
        fine, coarse = series[-1].function, series[-3].function
        return GridEstimate(
            result, fine, coarse, found.weight, constant, size, error, relative, point, sources
        )

    def _changes(
        self, series: list[Level], result: GridResult, weights: Array, sources: ErrorSources
    ) -> bool:
        """Change to a better placement or to more time steps, if the budget has room for either."""
        grid, level = result.grid, series[-1].number
        errors = [
            np.convolve(np.bincount(index, row, len(line)), [0.5, 0.5], "valid")
            for index, row, line in zip(grid.index, sources.by_axis, grid.lines, strict=True)
        ]
        cells = self._placement.cells * max(level / _FOURTH, 1)
        placement = Placement.for_errors(self._marks, cells, grid.lines, errors)
        worth = _WORTH if 16 * grid.size < self.max_unknowns else _WORTH**2
        is_better = worth * placement.predicted(grid.lines, errors) < sources.by_axis.sum()
        steps, is_hasty = self._steps, False
        if steps is not None:
            # Extrapolation leaves about the square of the relative error of the time steps.
            size = weights @ np.abs(result.u)
            in_time = (weights @ np.abs(result.time_correction)) ** 2 / (size + 1e-300)
            is_hasty = in_time > max(sources.by_axis.sum(), self.rtol * size)
            if is_hasty:
                steps = steps.refined(2)
        if not is_better:
            placement = self._placement
        if not (is_better or is_hasty) or self._most_level(placement, steps) < _FOURTH:
            return False
        self._placement, self._steps = placement, steps
        return True
