"""Controls whose drift is held below a limit.

For a flat iterate the best control may be to spend everything at once. Its value is flat again, so
the iteration would rest there. A price on the drift gives a moderate control instead.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, length
from .godunov import Local
from .pointwise import Linearisation

_LADDER = 4.0 ** np.arange(40)


def restrained(
    operator: Local, jets: Array, best: Linearisation, limits: Array, sign: int
) -> tuple[Linearisation, bool]:
    """``limits`` ``(2, 1)`` are the half axes of the ellipse of drifts that are allowed.

    Also returns whether any control was changed.
    """
    speeds = length(best.row[1:3] / limits)
    if not (left := np.flatnonzero(speeds > 1)).size:
        return best, False
    value, row, is_changed = best.value.copy(), best.row.copy(), False
    # This slope against the drift costs as much as all terms of F.
    slopes = np.zeros_like(jets)
    slopes[1:3, left] = (best.row[1:3] / limits**2)[:, left] * (
        best.sizes(jets)[left] / speeds[left] ** 2
    )
    for t in _LADDER:
        change = sign * t * slopes[:, left]
        found = operator(left, jets[:, left] - change).at(change)
        slower = length(found.row[1:3] / limits)
        done = slower <= 1
        value[left[done]], row[:, left[done]] = found.value[done], found.row[:, done]
        is_changed |= bool(done.any())
        # A drift that the price does not lessen is not the control's.
        if not (left := left[~done & (slower < (1 - 1e-3) * speeds[left])]).size:
            break
    return replace(best, value=value, row=row), is_changed
