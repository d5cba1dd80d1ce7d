"""The solves of one round."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._warnings import Held, all_warnings_held, each_warning_once
from ...assembly.layout import layout_of
from ...solvers.newton import ConvergenceError
from ..problems.hjb import Problem
from ..solution.solution import Solution
from ..solvers.differences import ORDERS
from ..solvers.kinks import rounding_time
from ..solvers.parabolic import march
from ..solvers.policy_iteration import Options
from ..solvers.stationary import solve_hjb
from ..solvers.stepper import Stepper
from ..solvers.time_step import Level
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
    method: str
    k: int  #: the lower of the degrees

    def with_steps(self, factor: float) -> "Solver":
        return replace(self, steps=round(factor * self.steps))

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
        span, start = abs(last - first), Level(first, None, self.task.start)
        options = Options(self.corners, self.tol)
        # A Cordes scheme's λ follows the step, and so its error in space would, too.
        stepper = Stepper(self.problem, basis, "upwind", ORDERS[self.method], options, span)
        # With the wait fixed by the mesh, the error of the steps falls regularly.
        wait = rounding_time(self.task.problem_at_start, start.function, layout_of(basis), self.k)
        wait = wait / span if wait < span / 4 else min(1 / 4, 1.5 / self.steps)
        fractions = fractions_of_span(self.steps, wait)
        fractions = fractions[fractions > 0]
        times = np.r_[first + (last - first) * fractions[:-1], last]
        kept = len(times) - 1 - self.steps * np.arange(_CHECKPOINTS)[::-1] // _CHECKPOINTS
        with each_warning_once():
            steps = enumerate(march(stepper, [start], times, wait * span / 2))
            states: list[Solution] = [state for number, state in steps if number in kept]
        stepper.check(states[-1].u)
        return states, np.diff(fractions[np.unique(kept)], prepend=0)
