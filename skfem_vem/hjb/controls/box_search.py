"""The best control of a ``ControlBox``.

The direct search of ``boxes.py`` calls the coefficients for each control that it tries. At points
that come again, ``separation.py`` saves those calls if it can, and the direct search does the rest.
"""

from collections.abc import Hashable

import numpy as np

from ..._arrays import Array
from .boxes import MOST_ZOOMS, Gain, best_in, narrowed
from .cache import Cache
from .family import OperatorFamily
from .gain import BoxGains
from .optimiser import GuardedOptimiser
from .pointwise import Linearisation, in_chunks, restricted
from .separation import SeparatedBox

#: A box is searched for about so many pairs of a point and a control at a time.
_BUDGET = 2**19
#: A separated search misses the best gain by at most this share of the least that it resolves.
_MISS = 1e-3
#: A search ends when a step promises this share of a negligible gain, as later ones may gain more.
_OF_NEGLIGIBLE = 1e-2


class BoxSearch(GuardedOptimiser):
    """This optimiser searches a box, on a grid first and then by Newton's method."""

    def __init__(self, family: OperatorFamily) -> None:
        super().__init__(family)
        self.gains = BoxGains(family)

    def on_block(
        self, cache: Cache, number: int, x: Array, jets: Array, source: Array | None = None
    ) -> Linearisation:
        separated = self._separated(cache)
        # A time step changes γ, and with it the separation.
        may_separate = self.family.lam is None or not self.family.reaction

        def best(chunk: int, x: Array, jets: Array, source: Array | None) -> Linearisation:
            key = number, chunk
            kept: list[Array] = cache.get((key, "last"), x, 2 * x.shape[1], list)
            last = kept.pop() if kept else None
            if may_separate and (known := separated.best(x, jets, key, last)) is not None:
                found = self._searched_where_unresolved(x, jets, source, *known)
            else:
                found = self._best(x, jets, source, last)
            kept.append(found.controls[0])
            return found

        return in_chunks(best, x, jets, source)

    def controls_among(
        self,
        cache: Cache,
        key: Hashable,
        x: Array,
        points: Array,
        jets: Array,
        negligible: Array,
        last: Array | None,
    ) -> Array:
        if (known := self._separated(cache).best(x, jets, key, last, points)) is None:
            x = x[:, points]
            with np.errstate(all="ignore"):
                gain = self._gain(x, jets, None, scaled=False)
                least = _OF_NEGLIGIBLE * negligible
                control, _ = best_in(self.gains.box_at(x), gain, len(points), _BUDGET, last, least)
                found = self.family.linearised(x, jets, None, control)
                return self._refined(x, jets, None, found).controls[0]
        control, least = known
        if (some := np.flatnonzero(_MISS * least > negligible)).size:
            found = self._searched_where_unresolved(
                x[:, points[some]], jets[:, some], None, control[:, some], least[some]
            )
            control[:, some] = found.controls[0]
        return control

    def _attempt(
        self, x: Array, jets: Array, source: Array | None, last: Array | None
    ) -> Linearisation:
        control, failed = self._candidate(x, jets, source, last)
        return self._refined(x, jets, source, self._completed(x, jets, source, control, failed))

    def _candidate(
        self, x: Array, jets: Array, source: Array | None, last: Array | None = None
    ) -> tuple[Array, Array]:
        box = self.gains.box_at(x)
        # Times γ, the gain has a limit at infinity, which may pass for its maximum.
        gain = self._gain(x, jets, source, scaled=box.is_finite)
        return best_in(box, gain, x.shape[1], _BUDGET, last)

    def _refined(
        self, x: Array, jets: Array, source: Array | None, found: Linearisation
    ) -> Linearisation:
        """Search again around the controls, as long as a bounded box is far too wide for them."""
        box, points = self.gains.box_at(x), np.arange(x.shape[1])
        if not (box.is_finite and points.size):
            return found

        def gain_at(some: Array) -> Gain:
            return self._gain(*restricted(some, x, jets, source), scaled=True)

        for _ in range(MOST_ZOOMS):
            (control,) = found.controls
            sizes = found.sizes_with_load(jets, points)
            steep, box = narrowed(box, gain_at(points), control[:, points], sizes)
            if not (points := points[steep]).size:
                break
            gain = gain_at(points)
            other, _ = best_in(box, gain, len(points), _BUDGET)
            wins = gain(slice(None), other[:, None])[0] > self.family.sign * found.value[points]
            control[:, points[wins]] = other[:, wins]
            found = self.family.linearised(x, jets, source, control)
        return found

    def _searched_where_unresolved(
        self, x: Array, jets: Array, source: Array | None, control: Array, least: Array
    ) -> Linearisation:
        """Return F for the controls of a separated search, or for better ones of a direct search.

        In a wide box, the gain of far controls drowns the differences among the best ones. Where
        the terms in F are below the ``least`` size, the coefficients themselves must decide.
        """
        found = self.family.linearised(x, jets, source, control)
        # One term is a lower bound for the size of all, and is cheaper.
        some = np.flatnonzero(np.abs(found.row[-1] * jets[-1]) < least)
        if not (some := some[found.sizes_with_load(jets, some) < least[some]]).size:
            return found
        rival = self._best(*restricted(some, x, jets, source))
        wins = self.family.sign * (rival.value - found.value[some]) > 0
        control[:, some[wins]] = rival.controls[0][:, wins]
        return self.family.linearised(x, jets, source, control)

    def _separated(self, cache: Cache) -> SeparatedBox:
        family = self.family
        scaling = family.lam, None if family.lam is None else family.metric
        return SeparatedBox(family.problem, self.gains.factors, cache, scaling)

    def _gain(self, x: Array, jets: Array, source: Array | None, *, scaled: bool) -> Gain:
        return self.gains.at(x, jets, source, scaled=scaled, avoids_undefined=self.avoids_undefined)
