"""Richardson's extrapolation over grids, with an order that is measured and not assumed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array

#: An estimate rests on this many grids.
GRIDS = 4
#: The orders that are believed. Beside a jump of u, a monotone scheme may be as slow as the least.
_ORDERS = np.linspace(1 / 4, 2.5, 451)
#: Two triples of grids show an order if theirs differ by less than this share.
_AGREEMENT = 0.25
#: The error of an extrapolated value is this many times its change from the grid before, or this
#: share of the correction, whichever is more.
_PER_CHANGE, _OF_CORRECTION = 2.5, 1 / 8
#: Without an order, the error is this many times what the slowest plausible one would leave.
_SAFETY = 1.25

Norm = Callable[[Array], float]


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The best values are u + weight (u - v), for u on the last grid and v on the last but two."""

    weight: float
    error: float

    @classmethod
    def of(cls, levels: Sequence[int], values: Sequence[Array], norm: Norm) -> Extrapolation:
        """``values`` are at the same points, on grids whose spacings are 1 / ``levels``."""
        h, u = 1 / np.array(levels[-GRIDS:]), np.array(values[-GRIDS:])
        early, late = (_order(h[i : i + 3], u[i : i + 3], norm) for i in (0, 1))
        slowest = min(max(_order(h[[0, 1, 3]], u[[0, 1, 3]], norm), min(early, late)), 1)
        changes = [norm(u[3] - u[i]) / ((h[i] / h[3]) ** slowest - 1) for i in range(3)]
        plain = cls(0.0, _SAFETY * max(changes))
        steps = np.diff(u, axis=0)
        is_steady = all(
            norm(a + b) > 0.95 * (norm(a) + norm(b)) for a, b in zip(steps, steps[1:], strict=False)
        )
        is_believed = _ORDERS[0] < min(early, late) and max(early, late) < _ORDERS[-1]
        if not (is_steady and is_believed and abs(early - late) < _AGREEMENT * late):
            return plain
        before, weight = (1 / ((h[i] / h[i + 2]) ** p - 1) for i, p in enumerate((early, late)))
        correction = weight * (u[3] - u[1])
        change = norm(u[3] + correction - u[2] - before * (u[2] - u[0]))
        # At a low order, even the extrapolated values have far to go.
        error = max(_PER_CHANGE * change / min(late, 1), _OF_CORRECTION * norm(correction))
        return cls(float(weight), error) if error < plain.error else plain


def _order(h: Array, u: Array, norm: Norm) -> float:
    """Return the order p for which the changes between three grids are as those of hᵖ."""
    powers = h[:, None] ** _ORDERS
    ratios = (powers[0] - powers[1]) / (powers[1] - powers[2])
    return float(np.interp(norm(u[0] - u[1]) / (norm(u[1] - u[2]) + 1e-300), ratios, _ORDERS))
