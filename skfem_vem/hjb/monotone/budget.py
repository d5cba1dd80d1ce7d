"""Which grids are within ``max_unknowns``."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, takewhile
from math import ceil

import numpy as np

from ..grids.domain import GridDomain
from ..grids.extrapolation import GRIDS
from ..grids.grid import Grid
from ..grids.placement import Placement
from .step_counts import MOST_STEPS

#: The level of the earliest grid that has an estimate, if there is room for the usual ones.
FOURTH = 6
#: The nodes times the time steps of one grid are at most this many times the most unknowns.
_MOST_WORK = 200
#: Each further date allows so many more time steps.
_PER_DATE = 64
#: A last grid is worth its cost if its spacing is finer than the one before by this factor.
_LEAST_STEP = 1.15


@dataclass(frozen=True, eq=False)
class Budget:
    """A grid of level m has each coarsest cell in m parts along each axis."""

    domain: GridDomain
    max_unknowns: int

    def finest(self, placement: Placement) -> int:
        """Return the highest level that fits."""
        return bisect_right(
            range(1, self.max_unknowns + 1), self.max_unknowns, key=self._sizes(placement)
        )

    def most_steps(self, grid: Grid, dates: int) -> float:
        """Return the limit on the time steps, if there are so many dates."""
        usual = min(_MOST_WORK * self.max_unknowns / grid.size, MOST_STEPS)
        return usual + _PER_DATE * (dates - 1)

    def _sizes(self, placement: Placement) -> Callable[[int], int]:
        """Return the number of nodes as a function of the level; in a polygon, a little more."""
        if self.domain.outline is None:
            return lambda level: int(np.prod(placement.cells * float(level) + 1))
        grid = self.domain.grid(placement.lines(GRIDS))
        boundary = len(grid.boundary)

        def size(level: int) -> int:
            ratio = max(level / GRIDS, 1)
            return ceil((grid.size - boundary / 2) * ratio**2 + boundary * (ratio - 1 / 2))

        return size

    def levels(self, placement: Placement) -> list[int]:
        """Return 2, 3, 4, 6, 8, 12 and so on, and last the highest level that fits."""
        finest = max(self.finest(placement), GRIDS)
        if finest < FOURTH:
            return list(range(finest - GRIDS + 1, finest + 1))
        usual = (factor * 2**power for power in count() for factor in (2, 3))
        return [*takewhile(lambda level: _LEAST_STEP * level < finest, usual), finest]
