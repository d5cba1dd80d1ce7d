"""The solves of one round."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._warnings import Held, all_warnings_held
from ...solvers.newton import ConvergenceError
from ..problems.hjb import Problem
from ..solution.solution import Solution
from ..solvers.parabolic import solve_parabolic
from ..solvers.stationary import solve_hjb
from ..solvers.time_step import TimeStep
from .steps import fractions_of_span
from .task import Task

#: The states of this many times are compared.
_CHECKPOINTS = 6


@dataclass(frozen=True, eq=False)
class Result:
    """One state, or several up to the last time, each with its share of the span."""

    states: list[Solution]
    shares: Array
    warnings: list[Held]

    @property
    def last(self) -> Solution:
        return self.states[-1]


@dataclass(frozen=True, eq=False)
class Solver:
    """All that the solves on one mesh share."""

    task: Task
    problem: Problem | Callable[[float], Problem]
    corners: Array
    tol: float
    steps: int

    def halved(self) -> "Solver":
        return replace(self, steps=self.steps // 2)

    def __call__(self, basis: CellBasis, guess: Solution | None) -> Result:
        with all_warnings_held() as held:
            if self.task.times is not None:
                return Result(*self._in_time(basis, *self.task.times), held)
            return Result([self._stationary(basis, guess)], np.ones(1), held)

    def _stationary(self, basis: CellBasis, guess: Solution | None) -> Solution:
        assert isinstance(self.problem, Problem)
        try:
            return solve_hjb(self.problem, basis, initial=guess, corners=self.corners, tol=self.tol)
        except ConvergenceError:
            if guess is None:
                raise
        return self._stationary(basis, None)

    def _in_time(self, basis: CellBasis, first: float, last: float) -> tuple[list[Solution], Array]:
        fractions = fractions_of_span(self.steps)
        times = np.r_[first + (last - first) * fractions[:-1], last]
        kept = np.unique(np.ceil(np.linspace(0, self.steps, _CHECKPOINTS + 1)[1:]).astype(int))
        states: list[Solution] = []

        def keep(state: TimeStep) -> None:
            if state.time in times[kept]:
                states.append(state)

        start, corners = self.task.start, self.corners
        solve_parabolic(
            self.problem, basis, start, times, callback=keep, corners=corners, tol=self.tol
        )
        return states, np.diff(fractions[kept], prepend=0)
