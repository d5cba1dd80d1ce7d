"""How long a step of a path may be, and how far it may go from each place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..grids.differences import one_sided
from ..grids.grid import Grid
from ..monotone.actions import Actions
from ..monotone.result import GridResult
from ..problems.statement import Statement

#: A step lasts at most this share of the process's characteristic time.
_OF_TIME = 1 / 8
#: A step crosses at most this share of the grid's cells along each axis.
_REACH = 0.25
#: A step covers at most this share of the way to a place at which steps must be short.
_APPROACH = 1 / 3
#: For the longest steps, no detail is finer than this share of the region where the process lives.
_FINEST = 0.3
#: At the end of a door, equal steps would give a bias of the order of their square root. So they
#: shrink with the distance to a singular point, the longest ones down to this share of the door.
_CLEARANCE = 0.075
#: The start may lie within a thin layer. So the first step has this share of the longest, and later
#: ones have at most the second share of the time so far.
_FIRST, _GROWTH = 1 / 256, 1 / 4
#: A discrete path overshoots a barrier by this many standard deviations of its step, on average.
OVERSHOOT = 0.5826
#: A fast drift goes by steps of the noise's size, but by no less than this share of its reach.
_LEAST_PUSH = 0.25


@dataclass(frozen=True, eq=False)
class Scales:
    """These are the time and the lengths ``(d,)`` on which the process lives."""

    time: float
    widths: Array

    @classmethod
    def of(cls, result: GridResult, visits: Array) -> Scales:
        """Take means with the weights ``visits`` ``(regimes, N)``, under the last policy."""
        grid, actions = result.grid, result.snapshots[-1].policy.actions
        if not visits.any():  # The process ends at once.
            return cls(1 / result.last.system.chain.frequency, grid.extents)
        shares = visits / visits.sum()
        deviations = grid.x - (grid.x @ shares.sum(axis=0))[:, None]
        widths = np.sqrt((12 * deviations**2 + grid.spacing**2) @ shares.sum(axis=0))
        rates = actions.frequency(widths[:, None]) + np.abs(actions.c)
        for axis, drifts in enumerate(actions.b):
            # This is the rate of return to a place of rest. The lesser slope passes over a jump.
            slopes = [np.abs(one_sided(grid, b, axis)) for b in drifts.reshape(shares.shape)]
            rates += np.min(slopes, axis=1).ravel() / 4
        frequency = shares.ravel() @ rates or result.last.system.chain.frequency
        return cls(1 / frequency, widths)


@dataclass(frozen=True, eq=False)
class StepLimits:
    """Steps are shorter where the grid is finer, as at a door or a layer."""

    grid: Grid
    finest: Array  #: ``(d,)``: the least lengths that count
    is_periodic: Array  #: ``(d,)``
    duration: float
    reach: float = _REACH
    clearance: float = _CLEARANCE

    @classmethod
    def longest(
        cls, grid: Grid, scales: Scales, statement: Statement, duration: float | None
    ) -> StepLimits:
        time = min(scales.time, statement.span, duration or np.inf)
        return cls(
            grid, _FINEST * scales.widths, np.asarray(statement.shifts.any(axis=1)), _OF_TIME * time
        )

    def halved(self) -> StepLimits:
        return replace(
            self,
            finest=self.finest / 1.5,
            duration=self.duration / 2,
            reach=self.reach / np.sqrt(2),
            clearance=self.clearance / 2,
        )

    def distances(self, nodes: Array, clearances: Array) -> Array:
        """Return how far a step may go along each axis, from beside some nodes."""
        approaches = _APPROACH * self.grid.extents[:, None] * clearances
        return np.minimum(self._at_nodes.take(nodes, axis=1), approaches)

    @cached_property
    def _at_nodes(self) -> Array:
        """Return the distances that the grid allows.

        They vary slowly. If steps differed on the two sides of a jump in the data, that would give
        a bias of the order of their square root.
        """
        found = []
        for axis, line in enumerate(self.grid.lines):
            scales = np.clip(np.gradient(line) * len(line), self.finest[axis], np.ptp(line))
            scales = _with_bounded_slope(line, scales)
            if self.is_periodic[axis]:
                scales[[0, -1]] = scales[[0, -1]].min()
                scales = _with_bounded_slope(line, scales)
            found.append(self.reach * scales[self.grid.index[axis]])
        return np.array(found)

    def lengths(self, actions: Actions, distances: Array, clocks: Array, left: Array) -> Array:
        """Return the lengths in time of the next steps, which divide the time ``left`` evenly.

        Singular control pushes the process back over a barrier. If it goes as far beyond that as
        the noise had gone the other way, the barrier reflects as a mirror does, with little bias.
        """
        speeds, variances = np.abs(actions.b), 2 * actions.diagonal
        longest = np.clip(_GROWTH * clocks, _FIRST * self.duration, self.duration)
        by_noise = np.maximum((variances / distances**2).max(axis=0), 1 / longest)
        mirrored = 2 * OVERSHOOT * np.sqrt(variances / by_noise)
        is_fast = (speeds > distances * by_noise) & (variances > 0)
        pushes = np.where(is_fast, mirrored.clip(_LEAST_PUSH * distances, distances), distances)
        rates = np.maximum((speeds / pushes).max(axis=0), by_noise)
        return left / np.ceil(left * rates - 1e-9).clip(1)


def _with_bounded_slope(line: Array, values: Array) -> Array:
    """Return the largest function below some values whose slope allows a path to approach each."""
    ramp = _APPROACH / _REACH * (line - line[0])
    values = np.minimum.accumulate(values - ramp) + ramp
    return np.minimum.accumulate((values + ramp)[::-1])[::-1] - ramp
