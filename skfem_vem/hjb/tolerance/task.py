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
from ..problems.box import Box
from ..problems.hjb import Problem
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


def checked_times(times: ArrayLike) -> tuple[float, float]:
    pair = plain(times, "times", float)
    if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] == pair[1]:
        raise ValueError(
            "times must be two different numbers, the first time and the last; the steps between "
            "them are chosen for you."
        )
    return float(pair[0]), float(pair[1])
