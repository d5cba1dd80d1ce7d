"""What is to be solved, whatever the tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..._arrays import plain
from ..._callbacks import Callback
from ...mesh.generation.domain import Domain, Region
from ..controls.operators import require_problem
from ..grids.domain import GridDomain
from ..problems.box import Box
from ..problems.hjb import Problem
from ..solution.grid_solution import GridSolution
from ..solution.solution import Solution, values_of


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem | Callable[[float], Problem]
    domain: Box | Region | Mesh
    times: tuple[float, float] | None = None
    start: Callback = None  #: the value at the first time
    start_error: float = 0.0  #: the estimate for that, if it was computed
    guess: Solution | None = None
    ergodic: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem | Callable[[float], Problem],
        domain: Box | Region | Mesh,
        start: Solution | Callback,
        times: ArrayLike | None,
    ) -> Task:
        if isinstance(start, Solution):
            _require_cover(start, domain, is_guess=times is None)
        if times is None:
            is_timed = callable(problem) or hasattr(start, "time")
            if is_timed or not isinstance(start, Solution | None):
                raise ValueError("A time-dependent solve needs times=(first, last).")
            return cls(problem, domain, guess=start)
        first, last = span = checked_times(times)
        if start is None or (not callable(start) and np.ndim(start)):
            raise ValueError(
                "With times, start must be the value at the first: a function of x, or a number."
            )
        if not isinstance(start, Solution):
            return cls(problem, domain, span, start)
        if abs((time := getattr(start, "time", first)) - first) > 1e-9 * abs(last - first):
            raise ValueError(
                f"start is the state at time {time:g}, not {first:g}. To tighten the "
                "tolerance of a result, pass the problem, domain and times that it came from; "
                "after pickling, pass its payoff again."
            )
        return cls(problem, domain, span, values_of(start), start.error or 0.0)

    @property
    def problem_at_start(self) -> Problem:
        return self.problem_at(None if self.times is None else self.times[0])

    def problem_at(self, time: float | None) -> Problem:
        is_varying = callable(self.problem) and time is not None
        problem = self.problem(time) if is_varying else self.problem  # type: ignore[operator, arg-type]
        require_problem(problem)
        assert isinstance(problem, Problem)
        return problem

    def problems_over_time(self, count: int) -> list[Problem]:
        """Return the problem at so many times, or just once if it does not change."""
        if self.times is None or not callable(self.problem):
            return [self.problem_at_start]
        return [self.problem_at(float(time)) for time in np.linspace(*self.times, count)]

    def is_for(self, problem: object, domain: Box | Region | Mesh, times: ArrayLike | None) -> bool:
        if problem is not self.problem or self.times != (
            None if times is None else checked_times(times)
        ):
            return False
        if isinstance(domain, Box) or isinstance(self.domain, Box):
            return repr(domain) == repr(self.domain)
        if isinstance(domain, Mesh) or isinstance(self.domain, Mesh):
            return domain is self.domain
        return np.array_equal(Domain.of(domain, 1).p, Domain.of(self.domain, 1).p)


def dimension_of(domain: Box | Region | Mesh) -> int:
    return len(domain.intervals) if isinstance(domain, Box) else 2


def _require_cover(start: Solution, domain: Box | Region | Mesh, is_guess: bool) -> None:
    """Refuse a start from another dimension, or starting values that miss a part of the domain."""
    dimension = dimension_of(domain)
    grid = start._on_grid.grid if isinstance(start, GridSolution) else None
    if dimension != (own := 2 if grid is None else grid.dimension):
        raise ValueError(f"start has dimension {own}, but the domain has dimension {dimension}.")
    if grid is not None and not is_guess:
        bounds, own_bounds = GridDomain.of(domain).bounds, [line[[0, -1]] for line in grid.lines]
        if ((bounds - own_bounds) * [-1, 1] > grid.slack[:, None]).any():
            raise ValueError("The domain reaches beyond that of start, which has no values there.")


def checked_times(times: ArrayLike) -> tuple[float, float]:
    pair = plain(times, "times", float)
    if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] == pair[1]:
        raise ValueError(
            "times must be two different numbers, the first time and the last; the steps between "
            "them are chosen for you."
        )
    return float(pair[0]), float(pair[1])
