"""A count of the work that a run has done, which can also interrupt it."""

import time
from dataclasses import dataclass
from math import inf

from ..controls.operators import operator_of
from ..problems.isaacs import IsaacsProblem
from .task import Task

#: The chain's work for a node in a step: if controls are chosen or the problem is stationary, else
#: if stopping is chosen, and else with a factorisation at hand.
_WITH_CONTROLS, _WITH_STOPPING, _WITHOUT_CHOICE = 7, 0.8, 0.1
#: About so many controls of an opponent's box are tried in a step.
_TRIES = 12
#: The elements' work for an unknown in a Newton step. Time steps share matrices and factorisations.
_STATIONARY, _IN_TIME = 40, 7
#: Setting up a step costs about as much as so many unknowns do.
_OVERHEAD = 1000


class OutOfWork(Exception):
    """A run has passed the limit on its work."""


class OutOfTime(Exception):
    """A run has passed its deadline."""


@dataclass
class Effort:
    """A unit of work is about a microsecond. It is counted and not timed, so that calls repeat."""

    spent: float = 0.0
    limit: float = inf
    deadline: float = inf  #: on the clock of :func:`time.monotonic`

    def add(self, unknowns: int, work_for_each: float) -> None:
        """Count one step of an iteration."""
        self.spent += (unknowns + _OVERHEAD) * work_for_each
        self.check()

    def check(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        if self.spent > self.limit:
            raise OutOfWork


def work_for_a_node(task: Task) -> float:
    problem = task.problem_at_start
    if isinstance(problem, IsaacsProblem):  # In every other step, each try gets a reply.
        tries = len(problem.opposing) if isinstance(problem.opposing, tuple) else _TRIES
        return _WITH_CONTROLS * tries / 2
    if task.times is None or callable(task.problem) or not operator_of(problem, None).is_linear:
        return _WITH_CONTROLS
    return _WITHOUT_CHOICE if problem.obstacle is None else _WITH_STOPPING


def work_for_an_unknown(task: Task) -> float:
    return _STATIONARY if task.times is None else _IN_TIME
