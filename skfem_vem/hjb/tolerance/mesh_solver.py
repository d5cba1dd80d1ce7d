"""The solves of one round."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._callbacks import Callback
from ..._warnings import Finding, without_resolution
from ...assembly.layout import layout_of
from ...solvers.communicator import Communicator
from ..monotone.step_counts import fractions_of_span
from ..multilevel.effort import Effort, work_for_an_unknown
from ..multilevel.task import Task
from ..problems.events import AfterEvent
from ..problems.hjb import Problem
from ..solution.solution import Solution, ValuesOf, values_of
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
    kept: list[Solution]  #: the states at the kept times, before any events there
    values: list[Callable[[Array], Array]]  #: u at those times, after the events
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
            state = equation.solve("auto", guess)
            result = MeshResult([state], np.ones(1), [state], [values_of(state)], findings)
        else:
            result = self._in_time(basis, *self.task.times, findings)
        # The run's own estimate says how well the mesh resolves u.
        return replace(result, findings=without_resolution(findings))

    def _options(self, basis: CellBasis) -> Options:
        work = work_for_an_unknown(self.task)
        return Options(self.corners, self.tol, on_step=partial(self.effort.add, basis.N, work))

    def _in_time(
        self, basis: CellBasis, first: float, last: float, findings: list[Finding]
    ) -> MeshResult:
        task, options = self.task, self._options(basis)
        # A Cordes scheme's λ follows the step, and so its error in space would, too.
        stepper = Stepper(
            self.problem,
            basis,
            "upwind",
            ORDERS[self.method],
            options,
            task.span,
            Communicator(),
            findings,
        )
        dates = {task.fraction(date): date for date in task.dates}
        levels, steps = [Level(first, None, task.start)], list[Solution]()
        kept, values, fractions = list[Solution](), [], []
        for begin, end in pairwise(sorted({0, *self.jumps, *dates})):
            is_fresh = levels[0].u is None
            wait = self._wait(basis, levels[0], end - begin) if is_fresh else 0
            piece = _after(begin, end, self.steps, wait)
            times = first + (last - first) * piece
            times[-1] = dates.get(end, times[-1])
            least = abs(times[0] - levels[0].time) / 2 if wait > 0 else 0
            checkpoints = _checkpoints(len(piece), end - begin)
            for number, state in enumerate(march(stepper, levels, times, least)):
                if number in checkpoints:
                    steps.append(state)
                    fractions.append(piece[number])
            levels = state._levels[:1]  # The slope from before a jump would mislead.
            function: Callback = values_of(state)
            if events := task.events_at(date := dates.get(end)):
                function = AfterEvent(events[0], ValuesOf(state))
                levels = [Level(state.time, None, function)]
            if date in task.kept_times:
                kept.append(state)
                values.append(function)
            if levels[0].u is None and end < 1:
                stepper.forget_bounds()
        stepper.check(state.u)
        return MeshResult(steps, np.diff(fractions, prepend=0), kept, values, findings)

    def _wait(self, basis: CellBasis, start: Level, width: float) -> float:
        """Return the share of the span for the first step from values that may have kinks.

        It is fixed by the mesh, so that the error of the steps falls regularly.
        """
        problem = self.task.problem_at(start.time)
        wait = rounding_time(problem, start.function, layout_of(basis), self.k) / self.task.span
        return wait if wait < width / 4 else width * min(1 / 4, 1.5 / self.steps)


def _checkpoints(steps: int, width: float) -> Array:
    """Return the numbers of the steps that are compared, over such a share of the span."""
    count = int(np.ceil(_CHECKPOINTS * width))
    return (steps - 1) * np.arange(1, count + 1) // count


def _after(start: float, end: float, steps: int, wait: float) -> Array:
    """Return the fractions of the span that lead from one jump of the data to the next."""
    # Every piece's steps must double when the whole run's do.
    steps = max(steps >> int(min(-np.log2(end - start) / 2, 2)), 1)
    shares = fractions_of_span(steps, min(wait / (end - start), 1 / 4))
    return np.r_[start + (end - start) * shares[shares > 0][:-1], end]
