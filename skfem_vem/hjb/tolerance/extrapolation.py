"""Richardson's extrapolation over grids, with an order that is measured and not assumed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._arrays import Array

#: An estimate needs the first of these numbers of grids, and uses up to the second.
GRIDS, MOST_GRIDS = 4, 6
#: The orders that are believed. Beside a jump of u, a monotone scheme may be as slow as the least.
_ORDERS = np.linspace(1 / 4, 2.5, 451)
#: An order below this is that of a singular solution, and may go on falling for long. So may that
#: of grids which differ by more than this share of u. Both need the most grids.
_SINGULAR, _FAR = 0.85, 0.05
#: An order may yet drift by this many times as much as it has.
_DRIFT = 3
#: The error of an extrapolated value is at least this share of the correction.
_OF_CORRECTION = 1 / 4
#: Without extrapolation, the error is this many times what the slowest plausible order leaves.
_SAFETY = 1.25

Norm = Callable[[Array], float]


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The ``limit`` is u + weight (u - v), for u on the last grid and v on the last but two."""

    weight: float
    limit: Array
    error: float

    @classmethod
    def of(
        cls,
        levels: Sequence[int],
        values: Sequence[Array],
        norm: Norm,
        highest: float = 2,
        hidden: float = 0,
    ) -> Extrapolation:
        """``values`` are at the same points, on grids whose spacings are 1 / ``levels``.

        No order above the ``highest`` is believed. A part of u of the size ``hidden`` shows on none
        of the grids, so their limit lacks it.
        """
        h, u = 1 / np.array(levels[-MOST_GRIDS:]), np.array(values[-MOST_GRIDS:])
        # Grids that are far apart give a steadier order, so they are taken where there are some.
        triples = {4: [[0, 1, 2], [1, 2, 3]], 5: [[0, 1, 3], [1, 2, 4]], 6: [[0, 2, 4], [1, 3, 5]]}
        before, order = (_order(h[three], u[three], norm) for three in triples[len(h)])
        steps = np.diff(u[-GRIDS:], axis=0)
        is_steady = all(norm(a + b) > 0.9 * (norm(a) + norm(b)) for a, b in pairwise(steps))

        def weight(order: float, earlier: int = -3, later: int = -1) -> float:
            return float(1 / ((h[earlier] / h[later]) ** order - 1))

        def plain(order: float, compared: int) -> Extrapolation:
            errors = [
                weight(order, -1 - i) * norm(u[-1] - u[-1 - i]) for i in range(1, compared + 1)
            ]
            return cls(0.0, u[-1], _SAFETY * max(errors))

        if not is_steady:  # two grids may agree by chance
            return plain(min(max(before, order), 1), GRIDS - 1)
        is_far = norm(u[-1] - u[-3]) > _FAR * norm(u[-1])
        if len(h) < MOST_GRIDS and (is_far or order < _SINGULAR):
            return plain(_ORDERS[0] if is_far else min(before, order), 2)
        found = plain(min(before, order, highest), 2)
        if not _ORDERS[0] < order < _ORDERS[-1]:
            return found
        drift = order - before
        plausible = np.maximum([order + _DRIFT * drift, order - drift / _DRIFT], _ORDERS[0])
        used = min(order, 2)
        doubt = max(abs(weight(other) - weight(used)) for other in plausible)
        correction = weight(used) * (u[-1] - u[-3])
        # With one order for all points, their extrapolated values should no longer move.
        change = norm(u[-1] + correction - u[-2] - weight(used, -4, -2) * (u[-2] - u[-4]))
        error = max(doubt * norm(u[-1] - u[-3]), 2 * change, _OF_CORRECTION * norm(correction))
        error += min(hidden, norm(correction))
        return cls(weight(used), u[-1] + correction, error) if error < found.error else found


def _order(h: Array, u: Array, norm: Norm) -> float:
    """Return the order p for which the changes between three grids are as those of hᵖ."""
    powers = h[:, None] ** _ORDERS
    ratios = (powers[0] - powers[1]) / (powers[1] - powers[2])
    return float(np.interp(norm(u[0] - u[1]) / (norm(u[1] - u[2]) + 1e-300), ratios, _ORDERS))
