"""The solution that the one call returns, from the states that a discretisation has kept."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

from ..multilevel.estimate import GridEstimate
from ..multilevel.task import Task
from ..problems.events import AfterEvent
from ..solution.grid_solution import GridSolution
from ..solution.regime_solution import RegimeSolution
from ..solution.solution import Solution, ValuesOf, function_of
from ..solvers.time_step import GridTimeStep
from .run import MeshEstimate


def solution_of(best: GridEstimate | MeshEstimate, task: Task, rtol: float) -> Solution:
    errors = best.error / best.scales + task.start_error
    errors[-1] = errors.max()  # That of the result covers all times.
    statement = task.statement
    if isinstance(best, MeshEstimate):  # Its problem has names from its mesh in place of tests.
        problem = task.problem if callable(task.problem) else function_of(best.solution).problem
        statement = replace(statement, problem=problem, domain=best.solution.basis.mesh)
    regimes = []
    columns: Sequence[Sequence[Solution]] = best.states
    for regime, states in enumerate(columns):
        *earlier, last = _after_events(states, task)
        for state, error in zip((*earlier, last), errors.tolist(), strict=True):
            state.error, state._rtol, state._regime = error, rtol, regime
        last._statement, last._earlier = statement, tuple(earlier)
        regimes.append(last)
    return RegimeSolution(regimes) if task.has_regimes else regimes[0]  # type: ignore[arg-type]


def _after_events(states: Sequence[Solution], task: Task) -> list[Solution]:
    """Return copies of the states at the kept times, with any event at those applied."""
    found = []
    for state, time in zip(states, task.kept_times, strict=True):
        if isinstance(state, GridSolution) and time is not None:
            state = GridTimeStep.of(state)
        if time is not None and time in task.events:
            state = state._with_values(AfterEvent(task.events[time], ValuesOf(state)), time)
        found.append(copy(state))  # An earlier call may have returned it.
    return found
