"""Richardson's extrapolation over grids, with an order that is measured and not assumed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._arrays import Array
from .norms import Norm

#: An estimate needs the first of these numbers of grids, and uses up to the second.
GRIDS, MOST_GRIDS = 4, 6
#: The orders that are believed. Beside a jump of u, a monotone scheme may be as slow as the least.
_ORDERS = np.linspace(1 / 4, 2.5, 451)
#: An order below this is that of a singular solution, and may go on falling for long. So may that
#: of grids which differ by more than this share of u. Both need the most grids.
_SINGULAR, _FAR = 0.85, 0.05
#: Grids whose last two orders differ by this much have shown none.
_ERRATIC = 1
#: An order may yet drift by this many times as much as it has.
_DRIFT = 4
#: The error of an extrapolated value is at least this share of the correction.
_OF_CORRECTION = 1 / 4
#: If it is extrapolated twice, the error is at least this share of the correction, and this many
#: times the spread of such values. That covers a further term of any order from 1/2.
_OF_REGULAR_CORRECTION, _OF_SPREAD = 1 / 40, 7
#: Without extrapolation, the error is this many times what the slowest plausible order leaves.
_SAFETY = 1.25
#: Two changes go the same way if their sum has this share of their sizes.
_SAME_WAY = 0.9
#: By the number of grids, two triples of them. Grids that are far apart give a steadier order.
_TRIPLES = {4: ([0, 1, 2], [1, 2, 3]), 5: ([0, 1, 3], [1, 2, 4]), 6: ([0, 2, 4], [1, 3, 5])}


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The ``limit`` is u + Σ weight (u - v), for u on the last grid and v on earlier ones."""

    weights: dict[int, float]  #: by the negative index of each earlier grid
    limit: Array
    error: float
    is_steady: bool = True  #: whether the changes from grid to grid all go the same way

    @classmethod
    def of(
        cls,
        levels: Sequence[int],
        values: Sequence[Array],
        norm: Norm,
        highest: float = 2,
        hidden: float = 0,
    ) -> Extrapolation:
        """Extrapolate ``values`` at the same points, on grids whose spacings are 1 / ``levels``.

        No order above the ``highest`` is believed. A part of u of the size ``hidden`` shows on none
        of the grids, so their limit lacks it.
        """
        grids = _Grids(1 / np.array(levels[-MOST_GRIDS:]), np.array(values[-MOST_GRIDS:]), norm)
        hidden *= _SAFETY  # It comes from differences, which flatten a sharp bend.
        before, order = map(grids.order, _TRIPLES[len(grids.h)])
        if not grids.is_steady():
            found = grids.last(min(max(before, order), 1), compared=GRIDS - 1)
            return replace(found, is_steady=False)
        if len(grids.h) < MOST_GRIDS:
            if grids.change(2) > _FAR * norm(grids.u[-1]):
                return grids.last(_ORDERS[0])
            if order < _SINGULAR:
                return grids.last(min(before, order))
        options = [grids.last(min(before, order, highest))]
        if _ORDERS[0] < order < _ORDERS[-1] and abs(order - before) < _ERRATIC:
            options.append(grids.extrapolated(order, order - before, highest, hidden))
        if order < min(before, 1) or 1 < order < 2 or order > highest == 1:
            # It is the sum of two: of upwind and central differences, or with a singular one.
            limit = grids.limit((1, 2) if order > 1 else (_ORDERS[0], 1))
            options = [
                replace(option, error=max(option.error, _SAFETY * norm(option.limit - limit)))
                for option in options
            ]
        if len(grids.h) == MOST_GRIDS and min(before, order) > _SINGULAR:
            options.append(grids.twice_extrapolated(hidden))
        return min(options, key=lambda option: option.error)


@dataclass(frozen=True, eq=False)
class _Grids:
    """This holds the spacings of some grids, from coarse to fine, and the values on each."""

    h: Array
    u: Array
    norm: Norm

    def change(self, back: int) -> float:
        return self.norm(self.u[-1] - self.u[-1 - back])

    def is_steady(self) -> bool:
        """Tell whether the last changes all go the same way."""
        norm, steps = self.norm, np.diff(self.u[-GRIDS:], axis=0)
        return all(norm(a + b) > _SAME_WAY * (norm(a) + norm(b)) for a, b in pairwise(steps))

    def order(self, three: list[int]) -> float:
        """Return the order p for which the changes between three grids are as those of hᵖ."""
        powers, (first, second, third) = self.h[three, None] ** _ORDERS, self.u[three]
        ratios = (powers[0] - powers[1]) / (powers[1] - powers[2])
        ratio = self.norm(first - second) / (self.norm(second - third) + 1e-300)
        return float(np.interp(ratio, ratios, _ORDERS))

    def weight(self, order: float, coarse: int = -3, fine: int = -1) -> float:
        """Return the error on the fine grid, as a multiple of the change from the coarse one."""
        return float(1 / ((self.h[coarse] / self.h[fine]) ** order - 1))

    def last(self, order: float, compared: int = 2) -> Extrapolation:
        """Return the last values as they are. Two grids may agree by chance, so more count."""
        backs = range(1, compared + 1)
        errors = [self.weight(order, -1 - back) * self.change(back) for back in backs]
        return Extrapolation({}, self.u[-1], _SAFETY * max(errors))

    def extrapolated(
        self, order: float, drift: float, highest: float, hidden: float
    ) -> Extrapolation:
        """Extrapolate with an order, which has changed by ``drift`` since the grid before."""
        u, used = self.u, min(order, 2)
        weight = self.weight(used)
        correction = weight * (u[-1] - u[-3])
        limit = u[-1] + correction
        plausible = np.maximum(
            [order + _DRIFT * drift, order - drift / _DRIFT, min(used, highest)], _ORDERS[0]
        )
        errors = [abs(self.weight(other) - weight) * self.change(2) for other in plausible]
        # With one order for all points, their extrapolated values should no longer move.
        earlier = u[-2] + self.weight(used, -4, -2) * (u[-2] - u[-4])
        errors += [2 * self.norm(limit - earlier), _OF_CORRECTION * self.norm(correction)]
        return Extrapolation({-3: weight}, limit, max(errors) + min(hidden, self.norm(correction)))

    def twice_extrapolated(self, hidden: float) -> Extrapolation:
        """Take the error to be a h + b h², as it is for a smooth u, and see how well that fits."""
        earlier, three = _TRIPLES[MOST_GRIDS]
        shares = self._shares(three, (1, 2))
        limit = self._fitted(three, (1, 2))
        others = (self._fitted(some, (1, 2)) for some in (earlier, [2, 4, 5]))
        spread, correction = max(self.norm(limit - other) for other in others), limit - self.u[-1]
        error = max(_OF_SPREAD * spread, _OF_REGULAR_CORRECTION * self.norm(correction))
        weights = {
            i - MOST_GRIDS: float(-share) for i, share in zip(three[:2], shares, strict=False)
        }
        return Extrapolation(weights, limit, error + min(hidden, self.norm(correction)))

    def limit(self, orders: tuple[float, float]) -> Array:
        """Return the limit if the error is the sum of two terms with these orders."""
        return self._fitted(_TRIPLES[len(self.h)][1], orders)

    def _fitted(self, three: list[int], orders: tuple[float, float]) -> Array:
        return np.tensordot(self._shares(three, orders), self.u[three], 1)

    def _shares(self, three: list[int], orders: tuple[float, float]) -> Array:
        """Return the shares of three grids in the limit, if the error has two such orders."""
        return np.linalg.solve(self.h[three] ** np.array([0, *orders])[:, None], [1, 0, 0])
