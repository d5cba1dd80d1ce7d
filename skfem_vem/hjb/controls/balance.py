"""The best control among those with some speed of zero, by a Lagrange multiplier.

The speed may be the drift along an axis, or across a wall. A multiple of the jet that measures it
is added to the jet of u, until the best control changes from one sign to the other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array

#: Takes points and a multiplier for each to a table with a column for each. Its first rows are
#: the best control's speed, its L u - f without the multiplier, and the size of the terms in that.
Trial = Callable[[Array, Array], Array]

#: The multipliers for a wall, in units of a typical one.
LADDER = np.array([0, 0.25, 1, 8, 1e2, 1e4, 1e7, 1e10])
#: The search ends when at most this share of the terms of L u - f is still to be gained.
_ACCURACY = 1e-9
_MOST_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Balance:
    """The tables for two multipliers, between which the speed stops being positive.

    Where it is never or always positive, the two are the same.
    """

    before: Array
    after: Array
    multipliers: Array  #: ``(2, n)``

    @property
    def shares(self) -> Array:
        """The share of the time for the control ``after``, if their mean speed is to be zero."""
        drop = self.before[0] - self.after[0]
        return np.divide(self.before[0], drop, out=np.ones(len(drop)), where=drop > 0)

    @property
    def mixture(self) -> Array:
        return (1 - self.shares) * self.before + self.shares * self.after


def balanced(trial: Trial, ladder: Array, prices: Array) -> Balance:
    """Search between the rungs of a ``ladder`` of multipliers that rise.

    A multiplier t lowers L u - f by t times the point's price times the speed.
    """
    points = np.arange(len(prices))
    rungs = np.repeat(ladder[:, None], len(points), axis=1)
    found = _first_change(_tried(trial, points, rungs), rungs)
    for _ in range(_MOST_ROUNDS):
        before, after = found.before[:, points], found.after[:, points]
        low, high = found.multipliers[:, points]
        part, price = Balance(before, after, np.array([low, high])), prices[points]
        # Either end's Lagrangian bounds what the best mixture can give.
        mixed = part.mixture[1]
        gaps = np.minimum(
            np.abs(before[1] - low * price * before[0] - mixed),
            np.abs(after[1] - high * price * after[0] - mixed),
        )
        is_open = (low < high) & (gaps > _ACCURACY * part.mixture[2])
        if not is_open.any():
            break
        points, low, high, price = points[is_open], low[is_open], high[is_open], price[is_open]
        before, after = before[:, is_open], after[:, is_open]
        # The secant suits a smooth change of the control, and the tangents' crossing a jump.
        secant = low + part.shares[is_open] * (high - low)
        margin = np.minimum(secant - low, high - secant) / 20
        crossing = np.clip((before[1] - after[1]) / (price * (before[0] - after[0])), low, high)
        inner = np.sort([secant - margin, secant + margin, crossing], axis=0)
        tables = np.concatenate([before[:, None], _tried(trial, points, inner), after[:, None]], 1)
        closer = _first_change(tables, np.vstack([low, inner, high]))
        found.before[:, points], found.after[:, points] = closer.before, closer.after
        found.multipliers[:, points] = closer.multipliers
    return found


def _tried(trial: Trial, points: Array, multipliers: Array) -> Array:
    table = trial(np.tile(points, len(multipliers)), multipliers.ravel())
    return table.reshape(len(table), *multipliers.shape)


def _first_change(tables: Array, multipliers: Array) -> Balance:
    has_turned, points = tables[0] <= 0, np.arange(multipliers.shape[1])
    after = np.where(has_turned.any(axis=0), has_turned.argmax(axis=0), len(multipliers) - 1)
    before = np.where(has_turned[after, points], np.maximum(after - 1, 0), after)
    ends = multipliers[[before, after], points]
    return Balance(tables[:, before, points], tables[:, after, points], ends)
