"""The operator F over those controls that keep the process inside, and their mixtures.

A price is put on a control's tendency to leave, and raised until the best control stays.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from .godunov import Local, sliding
from .pointwise import Linearisation

#: These multiples of a typical price are tried in turn, until the best control stays.
_PRICES = 8.0 ** np.arange(9)


def confined(
    operator: Local, jets: Array, free: Linearisation, leaving: Array, price: Array
) -> tuple[Linearisation, Array]:
    """Return F over the controls that stay, and the points at which none does.

    ``free`` is F itself. The product of the jets ``leaving`` with L is the tendency to leave.
    The typical ``price`` is negative for an infimum.
    """

    def at(points: Array, t: Array) -> tuple[Linearisation, Array]:
        change = t * price[points] * leaving[:, points]
        best = operator(points, jets[:, points] - change)
        return best.at(change), _tendency(best, leaving[:, points])

    is_bounded = free.unbounded == 0
    low, high = np.zeros((2, len(price)))
    ends_bounded = is_bounded.copy()
    left = np.flatnonzero((_tendency(free, leaving) > 0) | ~is_bounded)
    for t in _PRICES:
        if not left.size:
            break
        best, tendency = at(left, np.full(len(left), t))
        # Past the prices for which there is a best control, it runs inward without bound.
        stays = np.where(best.unbounded == 0, tendency <= 0, is_bounded[left])
        high[left[stays]], low[left[~stays]] = t, t
        ends_bounded[left] = best.unbounded == 0
        is_bounded[left] |= best.unbounded == 0
        left = left[~stays]

    def between(points: Array, share: Array) -> tuple[Linearisation, Array]:
        best, tendency = at(points, low[points] + share * (high - low)[points])
        inward = np.where(ends_bounded[points], 1.0, -1.0) * (1 + np.abs(tendency))
        return best, np.where(best.unbounded == 0, tendency, inward)

    value, row = free.value.copy(), free.row.copy()
    if left.size:  # a control that stays is approached, if there is one, but not reached
        best = at(left, low[left])[0]
        value[left], row[:, left] = best.value, best.row
    if (found := np.flatnonzero(high)).size:
        value[found], row[:, found], _ = sliding(lambda s: between(found, s), len(found))
    return replace(free, value=value, row=row), left[is_bounded[left]]


def _tendency(best: Linearisation, leaving: Array) -> Array:
    """Return the tendency to leave, less the rounding of a control that runs along the boundary."""
    terms = best.row * leaving
    lower = np.hypot(*best.row[1:3]) * np.hypot(*leaving[1:3])
    return terms.sum(axis=0) - 1e-9 * (np.abs(terms).sum(axis=0) + lower)
