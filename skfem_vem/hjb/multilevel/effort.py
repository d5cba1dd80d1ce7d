"""A count of the work that a run has done, which can also interrupt it."""

import time
from dataclasses import dataclass
from math import inf

#: Setting up a step costs about as much as so many unknowns do.
_OVERHEAD = 1000


class Interrupted(Exception):
    """A run has passed the limit on its work, or its deadline."""


@dataclass
class Effort:
    """A unit of work is about a microsecond. It is counted and not timed, so that calls repeat."""

    spent: float = 0.0
    limit: float = inf
    deadline: float = inf  #: on the clock of :func:`time.monotonic`

    def add(self, unknowns: int, work_for_each: float) -> None:
        """Count one step of an iteration."""
        self.spent += (unknowns + _OVERHEAD) * work_for_each
        if self.spent > self.limit or time.monotonic() > self.deadline:
            raise Interrupted
