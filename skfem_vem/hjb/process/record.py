"""The states of some paths at a limited number of times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..problems.statement import SAME_DATE

#: A record has between so many times, and as few as keep it within the last number of coordinates.
_FEWEST, _MOST, _COORDINATES = 16, 1024, 2**24


@dataclass(frozen=True, eq=False)
class Moment:
    time: float
    x: Array
    regimes: Array


class Record:
    """This keeps the moments up to an ``end``, and thins them out when they get too many."""

    def __init__(self, first: Moment, end: float) -> None:
        self._kept, self._latest, self._end = [first], first, end
        self._most = np.clip(_COORDINATES // first.x.size, _FEWEST, _MOST)
        self._count, self._stride = 0, 1

    def add(self, moment: Moment) -> None:
        if moment.time > self._end * (1 + SAME_DATE):
            return
        self._latest, self._count = moment, self._count + 1
        if self._count % self._stride == 0:
            self._kept.append(replace(moment, x=moment.x.copy(), regimes=moment.regimes.copy()))
        if len(self._kept) > self._most:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def until(self, time: float) -> list[Moment]:
        """Return the moments before a time, and the latest one as that at this time."""
        earlier = [moment for moment in self._kept if moment.time < time * (1 - SAME_DATE)]
        return [*earlier, replace(self._latest, time=time)]
