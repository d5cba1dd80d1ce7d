"""The best control among those with some speed of zero, by a Lagrange multiplier.

The speed may be the drift along an axis, or across a wall. A multiple of the jet that measures it
is added to the jet of u, until the best control changes from one sign to the other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..problems.jets import gradient_of

#: A trial takes points and their multipliers to a table with a column for each. Its first rows are
#: the best control's speed, its L u - f without the multiplier, and the size of the terms in that.
#: A table that is likely to be near the result may be given too.
Trial = Callable[[Array, Array, Array | None], Array]

#: The search ends when at most this share of the terms of L u - f is still to be gained.
_ACCURACY = 1e-9
#: The first rows of a table.
_SPEED, _VALUE, _SIZE = range(3)
_MOST_ROUNDS = 14
_MOST_MULTIPLIER = 1e12


@dataclass(frozen=True, eq=False)
class Balance:
    """A balance has tables for two multipliers, between which the speed stops being positive.

    Where it is never or always positive, the two are the same.
    """

    before: Array
    after: Array
    multipliers: Array  #: ``(2, n)``

    def __getitem__(self, some: Array) -> Balance:
        return Balance(self.before[:, some], self.after[:, some], self.multipliers[:, some])

    def __setitem__(self, some: Array, other: Balance) -> None:
        self.before[:, some], self.after[:, some] = other.before, other.after
        self.multipliers[:, some] = other.multipliers

    @property
    def shares(self) -> Array:
        """Return the share of the time for the control ``after`` that makes the mean speed zero."""
        drop = self.before[_SPEED] - self.after[_SPEED]
        return np.divide(self.before[_SPEED], drop, out=np.ones(len(drop)), where=drop > 0)

    @property
    def mixture(self) -> Array:
        return (1 - self.shares) * self.before + self.shares * self.after


def units_for_wall(sizes: Array, speeds: Array, leaving: Array, jets: Array) -> Array:
    """Return a typical multiplier for the jets ``leaving``, from the sizes of L u and the speed."""
    units = np.where(sizes > 0, sizes, 1) / np.where(speeds > 0, speeds, 1)
    # A maximizer may have no control for a slope of the other sign, so the search stays near.
    slopes = np.abs(gradient_of(leaving) * gradient_of(jets)).sum(axis=0) / 2
    return np.where(slopes > 0, np.minimum(units, slopes), units)


def balanced(
    trial: Trial,
    units: Array,
    to_beat: Array,
    negligible: Array | float = 0.0,
    is_bounded: bool = False,
) -> Balance:
    """Search the multipliers t ≥ 0, or those up to one if that ``is_bounded``.

    A multiplier lowers L u - f by t times the speed, in the point's ``units``. Gains are L u - f
    times the sign of those. The search ends where they cannot pass those ``to_beat`` by more
    than a ``negligible`` one.
    """
    points, negligible = np.arange(len(units)), np.broadcast_to(negligible, len(units))
    first = np.outer([0, 0.5, 1] if is_bounded else [0, 0.25, 1, 8], np.ones(len(points)))
    found = _first_change(_tried(trial, points, first, None), first)
    for _ in range(_MOST_ROUNDS):
        part, unit = found[points], units[points]
        is_beyond = np.zeros(len(points), dtype=bool) if is_bounded else part.after[_SPEED] > 0
        # Either end's Lagrangian bounds what the best mixture can give.
        speeds, values = (np.array([part.before[row], part.after[row]]) for row in (_SPEED, _VALUE))
        bounds = (np.sign(unit) * (values - part.multipliers * unit * speeds)).min(axis=0)
        mixed, sizes = part.mixture[[_VALUE, _SIZE]]
        reached = np.maximum(np.where(is_beyond, -np.inf, np.sign(unit) * mixed), to_beat[points])
        is_open = bounds - reached > _ACCURACY * sizes + negligible[points]
        is_open &= is_beyond | (part.multipliers[0] < part.multipliers[1])
        if not is_open.any():
            break
        points = points[is_open]
        found[points] = _narrowed(trial, points, found[points], units[points])
    return found


def _narrowed(trial: Trial, points: Array, part: Balance, units: Array) -> Balance:
    """Try four multipliers between the two, or far beyond them if the speed is still positive."""
    low, high = part.multipliers
    is_beyond = part.after[_SPEED] > 0
    # The secant suits a smooth change of the control, and the tangents' crossing a jump.
    secant = low + part.shares * (high - low)
    margin = np.minimum(secant - low, high - secant) / 20
    speed_drop, value_drop = (part.before - part.after)[[_SPEED, _VALUE]]
    crossing = np.clip(value_drop / (units * np.where(is_beyond, 1, speed_drop)), low, high)
    inner = np.sort([secant - margin, secant, secant + margin, crossing], axis=0)
    inner = np.where(
        is_beyond, np.minimum(high * [[10], [1e2], [1e3], [1e4]], _MOST_MULTIPLIER), inner
    )
    tried = _tried(trial, points, inner, part.mixture)
    last = np.where(is_beyond, tried[:, -1], part.after)
    high = np.maximum(high, inner[-1])
    tables = np.concatenate([part.before[:, None], tried, last[:, None]], axis=1)
    return _first_change(tables, np.vstack([low, inner, high]))


def _tried(trial: Trial, points: Array, multipliers: Array, near: Array | None) -> Array:
    count = len(multipliers)
    near = None if near is None else np.tile(near, count)
    table = trial(np.tile(points, count), multipliers.ravel(), near)
    return table.reshape(len(table), *multipliers.shape)


def _first_change(tables: Array, multipliers: Array) -> Balance:
    has_turned, points = tables[_SPEED] <= 0, np.arange(multipliers.shape[1])
    after = np.where(has_turned.any(axis=0), has_turned.argmax(axis=0), len(multipliers) - 1)
    before = np.where(has_turned[after, points], np.maximum(after - 1, 0), after)
    ends = multipliers[[before, after], points]
    return Balance(tables[:, before, points], tables[:, after, points], ends)
