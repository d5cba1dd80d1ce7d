"""A count of the work that a run has done, which can also interrupt it."""

import time
from dataclasses import dataclass
from math import inf

from .task import Task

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

    def count(self, items: int, work_for_each: float) -> None:
        self.spent += (items + _OVERHEAD) * work_for_each

    def add(self, unknowns: int, work_for_each: float) -> None:
        """Count one step of an iteration, after which the run may be interrupted."""
        self.count(unknowns, work_for_each)
        self.check()

    def check(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        if self.spent > self.limit:
            raise OutOfWork


def work_for_an_unknown(task: Task) -> float:
    return _STATIONARY if task.times is None else _IN_TIME
