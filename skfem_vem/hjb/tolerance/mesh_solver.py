"""The solves of one round."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, pairwise

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._warnings import Finding, without_resolution
from ...assembly.layout import layout_of
from ...solvers.communicator import Communicator
from ..multilevel.effort import Effort, work_for_an_unknown
from ..multilevel.steps import fractions_of_span
from ..multilevel.task import Task
from ..problems.hjb import Problem
from ..solution.solution import Solution
from ..solvers.differences import ORDERS
from ..solvers.kinks import rounding_time
from ..solvers.parabolic import march
from ..solvers.policy_iteration import Options
from ..solvers.stationary_equation import StationaryEquation
from ..solvers.stepper import Stepper
from ..solvers.time_step import Level

#: The states of this many times are compared.
_CHECKPOINTS = 6


@dataclass(frozen=True, eq=False)
class MeshResult:
    """This holds one state, or several in time, each with its share of the span."""

    states: list[Solution]
    shares: Array
    findings: list[Finding]

    @property
    def last(self) -> Solution:
        return self.states[-1]


@dataclass(frozen=True, eq=False)
class MeshSolver:
    """This solves the task on a given basis, with the settings of one round."""

    task: Task
    problem: Problem | Callable[[float], Problem]
    corners: Array
    tol: float
    steps: int
    method: str
    jumps: tuple[float, ...]  #: the fractions of the span just before which the data jump
    k: int  #: the lower of the degrees
    effort: Effort
    findings: list[Finding]  #: it is left with those of the latest solve

    def with_steps(self, factor: float) -> "MeshSolver":
        return replace(self, steps=round(factor * self.steps))

    def __call__(self, basis: CellBasis, guess: Solution | None) -> MeshResult:
        findings = self.findings
        findings.clear()
        if self.task.times is None:
            assert isinstance(self.problem, Problem)
            equation = StationaryEquation(self.problem, basis, self._options(basis), findings)
            states, shares = [equation.solve("auto", guess)], np.ones(1)
        else:
            states, shares = self._in_time(basis, *self.task.times, findings)
        # The run's own estimate says how well the mesh resolves u.
        return MeshResult(states, shares, without_resolution(findings))

    def _options(self, basis: CellBasis) -> Options:
        work = work_for_an_unknown(self.task)
        return Options(self.corners, self.tol, on_step=partial(self.effort.add, basis.N, work))

    def _in_time(
        self, basis: CellBasis, first: float, last: float, findings: list[Finding]
    ) -> tuple[list[Solution], Array]:
        span, start = abs(last - first), Level(first, None, self.task.start)
        options = self._options(basis)
        # A Cordes scheme's λ follows the step, and so its error in space would, too.
        stepper = Stepper(
            self.problem,
            basis,
            "upwind",
            ORDERS[self.method],
            options,
            span,
            Communicator(),
            findings,
        )
        # With the wait fixed by the mesh, the error of the steps falls regularly.
        wait = rounding_time(self.task.problem_at_start, start.function, layout_of(basis), self.k)
        wait = wait / span if wait < span / 4 else min(1 / 4, 1.5 / self.steps)
        pieces = [
            _after(begin, end, self.steps, wait if begin == 0 else 0)
            for begin, end in pairwise([0, *self.jumps, 1])
        ]
        fractions, states, levels = np.concatenate(pieces), list[Solution](), [start]
        kept = np.unique((len(fractions) - 1) * np.arange(1, _CHECKPOINTS + 1) // _CHECKPOINTS)
        numbers = count()
        for piece in pieces:
            times = np.where(piece == 1, last, first + (last - first) * piece)
            least = abs(times[0] - first) / 2 if levels[0] is start and wait > 0 else 0
            for state in march(stepper, levels, times, least):
                if next(numbers) in kept:
                    states.append(state)
            levels = state._levels[:1]  # The slope from before a jump would mislead.
        stepper.check(state.u)
        return states, np.diff(fractions[kept], prepend=0)


def _after(start: float, end: float, steps: int, wait: float) -> Array:
    """Return the fractions of the span that lead from one jump of the data to the next."""
    # Every piece's steps must double when the whole run's do.
    steps = max(steps >> int(min(-np.log2(end - start) / 2, 2)), 1)
    shares = fractions_of_span(steps, min(wait / (end - start), 1 / 4))
    return np.r_[start + (end - start) * shares[shares > 0][:-1], end]
