"""The solution that the one call returns, from the states that a discretisation has kept."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

from ..monotone.fingerprint import Fingerprint
from ..multilevel.estimate import GridEstimate
from ..multilevel.task import Task
from ..problems.events import AfterEvent
from ..problems.statement import Statement
from ..solution.grid_solution import GridSolution
from ..solution.regime_solution import RegimeSolution
from ..solution.solution import Solution, ValuesOf, function_of
from ..solution.stored_statement import Formula
from ..solvers.time_step import GridTimeStep
from .run import MeshEstimate


def solution_of(best: GridEstimate | MeshEstimate, task: Task, rtol: float) -> Solution:
    errors = best.error / best.scales + task.start_error
    errors[-1] = errors.max()  # That of the result covers all times.
    statement = task.without_additions()
    columns: Sequence[Sequence[Solution]] = best.states
    fingerprint = Fingerprint.of(statement, *columns[0][-1]._nodes())
    statement = replace(statement, require_unchanged=fingerprint)
    if isinstance(best, MeshEstimate):  # Its problem has names from its mesh in place of tests.
        problem = task.problem if callable(task.problem) else function_of(best.solution).problem
        statement = replace(statement, problem=problem, domain=best.solution.basis.mesh)
    regimes = []
    for regime, states in enumerate(columns):
        *earlier, last = _after_events(states, statement, regime)
        for state, error in zip((*earlier, last), errors.tolist(), strict=True):
            state.error, state._rtol, state._regime = error, rtol, regime
        last._statement, last._earlier = statement, tuple(earlier)
        regimes.append(last)
    return RegimeSolution(regimes) if task.has_regimes else regimes[0]  # type: ignore[arg-type]


def _after_events(states: Sequence[Solution], statement: Statement, regime: int) -> list[Solution]:
    """Return copies of the states at the kept times, with any event at those applied."""
    found = []
    for state, time in zip(states, statement.kept_times, strict=True):
        if isinstance(state, GridSolution) and time is not None:
            state = GridTimeStep.of(state)
        if time is not None and (events := statement.events_at(time)):
            values = AfterEvent(events[regime], ValuesOf(state))
            state = state._with_values(Formula(values, statement, state._nodes()[0]), time)
        found.append(copy(state))  # An earlier call may have returned it.
    return found
