"""The operator F at a boundary, across which a condition pulls on the gradient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from .pointwise import Linearisation

#: A local operator takes some of the points and their jets to F.
Local = Callable[[Array, Array], Linearisation]

#: The search for a mixture ends when its bracket times the lesser drift at the bracket's ends is
#: this share of the drift's whole change.
_PRECISION = 1e-6
_MOST_STEPS = 24


def godunov(
    operator: Local, jets: Array, normals: Array, pull: Array
) -> tuple[Linearisation, Array]:
    """Return F for the gradient plus t times ``pull`` times the normals, and that t in [0, 1].

    Here t is 1 if the best control leaves the domain and 0 if it stays. If either choice would make
    the other right, the control slides along the boundary, as a mixture of the two.
    """

    def at(points: Array, t: Array) -> tuple[Linearisation, Array]:
        moved = jets[:, points]
        moved[1:3] += t * pull[points] * normals[:, points]
        best = operator(points, moved)
        return best, (best.row[1:3] * normals[:, points]).sum(axis=0)

    everywhere, t = np.arange(len(pull)), np.zeros(len(pull))
    staying, outward = at(everywhere, t)
    leaving, still_outward = at(everywhere, t + 1)
    leaves = np.where(outward > 0, still_outward > 0, (leaving.value - staying.value) * pull > 0)
    best, t = staying.where(leaves, leaving), leaves.astype(float)
    if (slides := np.flatnonzero((outward > 0) & (still_outward <= 0))).size:
        value, row = best.value.copy(), best.row.copy()
        value[slides], row[:, slides], t[slides] = sliding(lambda t: at(slides, t), len(slides))
        best = replace(best, value=value, row=row)
    return best, t


def sliding(
    at: Callable[[Array], tuple[Linearisation, Array]], count: int
) -> tuple[Array, Array, Array]:
    """Return the value and the factors of the mixture that has no drift across, and its t.

    ``at`` takes t to F and that drift, which is positive for t = 0 and not for t = 1.
    """
    low, high = np.zeros(count), np.ones(count)
    (out, outward), (back, inward) = at(low), at(high)
    enough = _PRECISION * (outward - inward)
    for step in range(_MOST_STEPS):
        # Each point stops by itself, so that its result is the same among any others.
        if not (goes_on := (high - low) * np.minimum(outward, -inward) > enough).any():
            break
        # Secants suit a control that turns smoothly, and halving one that jumps.
        t = low + (high - low) * (0.5 if step % 2 else outward / (outward - inward))
        best, drift = at(t)
        leaves, stays = goes_on & (drift > 0), goes_on & ~(drift > 0)
        out, back = out.where(leaves, best), back.where(stays, best)
        outward, low = np.where(leaves, [drift, t], [outward, low])
        inward, high = np.where(stays, [drift, t], [inward, high])
    share = outward / (outward - inward)
    value = out.value + share * (back.value - out.value)
    row = out.row + share * (back.row - out.row)
    return value, row, low + share * (high - low)
