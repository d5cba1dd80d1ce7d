"""A count of the work that a run has done, which can also interrupt it."""

import time
from dataclasses import dataclass
from math import inf

from ..controls.operators import has_choice
from ..problems.isaacs import IsaacsProblem
from .task import Task

#: The chain's work for a node: to solve a stationary system, that of a time step, and one whose
#: factors are at hand, and to search for controls.
_STATIONARY_SOLVE, _SOLVE, _WITH_FACTORS, _SEARCH = 2, 0.8, 0.1, 5.0
#: About so many controls of an opponent's box are tried in a step.
_TRIES = 12
#: The elements' work for an unknown in a Newton step. Time steps share matrices and factorisations.
_STATIONARY, _IN_TIME = 40, 9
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


def work_for_a_node(task: Task) -> tuple[float, float]:
    """Return the chain's work to evaluate a policy, and to search for better controls."""
    problem, search = task.problem_at_start, _SEARCH
    if isinstance(problem, IsaacsProblem):  # In every other search, each try gets a reply.
        search *= (len(problem.opposing) if isinstance(problem.opposing, tuple) else _TRIES) / 2
    if task.times is None:
        return _STATIONARY_SOLVE, search
    if callable(task.problem):
        return _SOLVE + search, search
    return _SOLVE if has_choice(problem) else _WITH_FACTORS, search


def work_for_an_unknown(task: Task) -> float:
    return _STATIONARY if task.times is None else _IN_TIME
