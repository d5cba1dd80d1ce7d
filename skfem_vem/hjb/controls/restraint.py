"""Controls whose drift is held below a limit.

For a flat iterate the best control may be to spend everything at once. Its value is flat again, so
the iteration would rest there. A price on the drift gives a moderate control instead.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, length
from ..problems.jets import jet_units
from .godunov import Local, sliding
from .pointwise import Linearisation

_MOST_TRIES = 30
#: Slopes below this share of u over the domain are rounding, of about the second share.
_FLAT, _RIPPLE = 1e-9, 1e-13


def without_rounding(x: Array, jets: Array, extents: Array) -> Array:
    """Where u is flat, ripples that depend on ``x`` alone stand in for its derivatives.

    They try controls of all kinds as rounding would, but alike on every machine and every rank.
    """
    sizes = np.abs(jets[0]) / jet_units(extents)
    if not (is_flat := (np.abs(jets[1:3]) < _FLAT * sizes[1:3]).all(axis=0)).any():
        return jets
    phases = np.random.default_rng(0).uniform(-1e3, 1e3, (6, 2)) / extents @ x[:2]
    return np.vstack([jets[:1], np.where(is_flat, _RIPPLE * sizes * np.sin(phases), jets)[1:]])


def restrained(
    operator: Local, jets: Array, best: Linearisation, limits: Array, sign: int
) -> tuple[Linearisation, bool]:
    """``limits`` ``(2, 1)`` are the half axes of the ellipse of drifts that are allowed.

    Also returns whether any control was changed.
    """
    speeds = length(best.row[1:3] / limits)
    if not (left := np.flatnonzero(speeds > 1)).size:
        return best, False
    # This slope against the drift costs as much as all terms of F.
    slopes = np.zeros_like(jets)
    slopes[1:3, left] = (best.row[1:3] / limits)[:, left] / speeds[left] / limits
    slopes[:, left] *= sign * best.sizes(jets)[left] / speeds[left]

    def at(points: Array, exponents: Array) -> tuple[Linearisation, Array]:
        """For the price e to that power, F and the logarithm of the speed."""
        change = np.exp(exponents) * slopes[:, points]
        found = operator(points, jets[:, points] - change).at(change)
        return found, np.log(length(found.row[1:3] / limits) + 1e-300)

    low, high, is_held = np.full(len(speeds), -30.0), np.zeros(len(speeds)), speeds < 0
    for _ in range(_MOST_TRIES):
        excess = at(left, high[left])[1]
        is_held[left[excess <= 0]] = True
        # A drift that the price does not lessen is not the control's.
        goes_on = (excess > 0) & (excess < np.log(speeds[left]) - 1e-3)
        if not (left := left[goes_on]).size:
            break
        low[left], high[left] = high[left], high[left] + 1 + excess[goes_on] / 2
    value, row, held = best.value.copy(), best.row.copy(), np.flatnonzero(is_held)
    held = held[at(held, low[held])[1] > 0] if held.size else held
    if held.size:
        # Every such point gets the same speed, or the next iterate would be rough.
        start, width = low[held], (high - low)[held]
        value[held], row[:, held], _ = sliding(lambda s: at(held, start + s * width), len(held))
    return replace(best, value=value, row=row), bool(held.size)
