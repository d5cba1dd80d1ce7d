"""Which grids are within ``max_unknowns``."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np

from ..._arrays import Array
from ..grids.domain import GridDomain
from ..grids.grid import Grid
from ..grids.placement import Placement
from .extrapolation import GRIDS
from .steps import MOST_STEPS

#: The level of the earliest grid that has an estimate, if there is room for the usual ones.
FOURTH = 6
#: The nodes times the time steps of one grid are at most this many times the most unknowns.
_MOST_WORK = 200
#: A last grid is worth its cost if its spacing is finer than the one before by this factor.
_LEAST_STEP = 1.15


@dataclass(frozen=True, eq=False)
class Budget:
    """A grid of level m has each coarsest cell in m parts along each axis."""

    domain: GridDomain
    max_unknowns: int

    def finest(self, placement: Placement) -> int:
        """Return the highest level that fits."""
        levels = np.arange(1, self.max_unknowns ** (1 / self.domain.dimension) + 1)
        sizes = np.prod(np.outer(placement.cells, levels) + 1, axis=0)
        if self.domain.outline is not None:
            sizes, levels = self._cut_sizes(placement)
        return int((sizes <= self.max_unknowns).sum())

    def most_steps(self, grid: Grid) -> float:
        return min(_MOST_WORK * self.max_unknowns / grid.size, MOST_STEPS)

    def _cut_sizes(self, placement: Placement) -> tuple[Array, Array]:
        """Return a little more than the nodes of each level in a polygon, and those levels."""
        grid, levels = self.domain.grid(placement.lines(GRIDS)), np.arange(1, self.max_unknowns + 1)
        ratios, rim = np.maximum(levels / GRIDS, 1), len(grid.boundary)
        return (grid.size - rim / 2) * ratios**2 + rim * (ratios - 1 / 2), levels

    def levels(self, placement: Placement) -> list[int]:
        """Return 2, 3, 4, 6, 8, 12 and so on, and last the highest level that fits."""
        finest = max(self.finest(placement), GRIDS)
        if finest < FOURTH:
            return list(range(finest - GRIDS + 1, finest + 1))
        usual = (factor * 2**power for power in count() for factor in (2, 3))
        return [*takewhile(lambda level: _LEAST_STEP * level < finest, usual), finest]
