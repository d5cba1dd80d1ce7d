"""The pointwise operator F[u] = sup γ (L u - f), and the control that attains it."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, format_point
from ..._callbacks import NotFinite
from ..._warnings import Finding
from ...element.metric import EUCLIDEAN, Metric
from ...mesh.core.geometry import Geometry
from ..problems.coefficients import Coefficients, scaling, undefined
from ..problems.control_sets import ControlBox, as_array, evaluate_box, finer
from ..problems.evaluated_box import EvaluatedBox, is_function
from ..problems.hjb import HJBProblem
from ..problems.jets import jet_units
from .boxes import MOST_ZOOMS, Gain, best_in, narrowed, rises_far_out
from .broadcasting import callbacks_broadcast, flat
from .cache import Cache
from .finite import best_of, stacked
from .maximizer import closed_form, tamed
from .pointwise import FOR_ANY_U, FOR_THIS_U, Linearisation, Pointwise, chunks, in_chunks
from .separation import SeparatedBox

#: The controls of a finite set are compared in groups of about this many coefficients.
_GROUP = 2**17
#: A box is searched for about so many pairs of a point and a control at a time.
_BUDGET = 2**19
#: A separated search misses the best gain by at most this share of the least that it resolves.
_MISS = 1e-3
#: A search ends when a step promises this share of a negligible gain, as later ones may gain more.
_OF_NEGLIGIBLE = 1e-2


class Hamiltonian(Pointwise):
    """The F of an HJB problem; see :func:`operator_of`."""

    def __init__(
        self,
        problem: HJBProblem,
        lam: float | None,
        reaction: float = 0.0,
        metric: Metric = EUCLIDEAN,
        extents: ArrayLike = (1.0, 1.0),
    ) -> None:
        self._extents = np.asarray(extents)
        self.problem, self.lam, self.reaction, self.metric = problem, lam, reaction, metric
        self.sets = (problem.controls,)
        self._sign = 1 if problem.extremum == "sup" else -1
        self._broadcasts: bool | None = None
        #: Whether some control has made a coefficient NaN or infinite.
        self._is_wary = False

    def _box_at(self, x: Array) -> EvaluatedBox:
        box = self.problem.controls
        if is_function(box.lower) or is_function(box.upper):
            return evaluate_box(box, x)
        return self._constant_box

    @cached_property
    def _constant_box(self) -> EvaluatedBox:
        return evaluate_box(self.problem.controls, np.empty((1, 0)))

    def check(self, x: Array, jets: Array) -> list[Finding]:
        """Check a maximizer, or the search in a box, against a finer search.

        A maximizer is right if no control beats it, with the factor γ or without.
        """
        problem, controls = self.problem, self.problem.controls
        if isinstance(controls, ControlBox):
            if not (box := evaluate_box(controls, x)).is_finite:
                best = self(x, tame := next(tamed(jets, self._sign, self._extents)))
                rises = rises_far_out(box, self._gain(x, tame, None, False), best.controls[0])
                rises &= best.unbounded == 0
                replace(best, unbounded=FOR_ANY_U * rises).require_bounded(x)
            controls = finer(controls, x)
        elif problem.maximizer is None or controls is None:
            return []
        searched = replace(problem, maximizer=None, controls=controls)
        beaten = np.ones(x.shape[1], dtype=bool)
        scalings = [(self.lam, self.metric), (self.lam, EUCLIDEAN), (None, EUCLIDEAN)]
        for lam, metric in dict.fromkeys(scalings[: 3 if problem.maximizer else 1]):
            given, found = (
                Hamiltonian(p, lam, 0.0, metric, self._extents)(x, jets)
                for p in (problem, searched)
            )
            lead = self._sign * (found.value - given.value)
            if problem.maximizer and isinstance(controls, ControlBox):
                lead = np.where(box.holds(given.controls[0]), lead, np.abs(lead))
            if problem.maximizer and self.lam is None:
                # One for some γ loses in proportion to F, and so has the same exact solution.
                lead -= 10 * np.abs(given.value)
            if not problem.maximizer:
                # A kink, or single precision, blurs the top of a peak that was found.
                gaps = np.abs(found.controls[0] - given.controls[0]) / (
                    np.minimum(box.upper - box.lower, 1 + np.abs(found.controls[0])) + 1e-300
                )
                lead = np.where(gaps.max(axis=0) < 1e-2, lead / 100, lead)
            beaten &= (lead > 1e-6 * found.sizes(jets).max()) & (found.unbounded == 0)
        if beaten.any():
            i = beaten.argmax()
            fault = (
                f"at x = {format_point(x[:, i])} it gives the control "
                f"{given.controls[0][..., i]}, but {found.controls[0][..., i]} is the best."
            )
            if problem.maximizer:
                raise ValueError(f"The maximizer is wrong: {fault}")
            return [Finding("search", f"The search in the ControlBox needs more samples: {fault}")]
        return []

    def on_block(
        self, cache: Cache, number: int, x: Array, jets: Array, source: Array | None = None
    ) -> Linearisation:
        if self.problem.maximizer is not None:
            return self(x, jets, source)
        scaling = self.lam, None if self.lam is None else self.metric
        box = SeparatedBox(self.problem, self._factors, cache, scaling)
        # A time step changes γ, and with it the separation.
        may_separate = self.lam is None or not self.reaction

        def best(chunk: int, x: Array, jets: Array, source: Array | None) -> Linearisation:
            key = number, chunk
            if self.is_finite:
                return self._among_items(x, jets, source, cache, key)
            kept: list[Array] = cache.get((key, "last"), x, 2 * x.shape[1], list)
            last = kept.pop() if kept else None
            if may_separate and (known := box.best(x, jets, key, last)) is not None:
                found = self._sharpened(x, jets, source, *known)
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
        """Return the best controls at some of the points ``x``, which will come again with the key.

        A box must be bounded, and a point may occur repeatedly. The best L u - f may be missed by a
        ``negligible`` gain. The ``last`` controls, if any, shorten a search that ends near them.
        """
        if self.problem.maximizer is not None:
            return self(x[:, points], jets).controls[0]
        box = SeparatedBox(self.problem, self._factors, cache, (None, None))
        if (known := box.best(x, jets, key, last, points)) is None:
            x = x[:, points]
            with np.errstate(all="ignore"):
                gain, least = self._gain(x, jets, None, False), _OF_NEGLIGIBLE * negligible
                control = best_in(self._box_at(x), gain, len(points), _BUDGET, last, least)[0]
                found = self._closer(x, jets, None, self._with_control(x, jets, None, control))
            return found.controls[0]
        control, least = known
        if (some := np.flatnonzero(_MISS * least > negligible)).size:
            at = x[:, points[some]], jets[:, some], None
            control[:, some] = self._sharpened(*at, control[:, some], least[some]).controls[0]
        return control

    def _best(
        self, x: Array, jets: Array, source: Array | None, last: Array | None = None
    ) -> Linearisation:
        if self.problem.maximizer is None and not isinstance(self.problem.controls, ControlBox):
            return self._among_items(x, jets, source, None)
        try:
            with np.errstate(all="ignore"):
                found = self._with_control(x, jets, source, *self._control(x, jets, source, last))
                return found if self.problem.maximizer else self._closer(x, jets, source, found)
        except NotFinite:
            if self._is_wary:
                raise
        self._is_wary = True
        return self._best(x, jets, source)

    def _closer(
        self, x: Array, jets: Array, source: Array | None, found: Linearisation
    ) -> Linearisation:
        """Search again around the controls, as long as the box is far too wide for them."""
        box, points = self._box_at(x), np.arange(x.shape[1])

        def gain_at(some: Array) -> Gain:
            return self._gain(
                x[:, some], jets[:, some], None if source is None else source[some], True
            )

        for _ in range(MOST_ZOOMS if box.is_finite and points.size else 0):
            (control,), sizes = found.controls, found.sizes_with_load(jets, points)
            steep, box = narrowed(box, gain_at(points), control[:, points], sizes)
            if not (points := points[steep]).size:
                break
            gain = gain_at(points)
            other = best_in(box, gain, len(points), _BUDGET)[0]
            wins = gain(slice(None), other[:, None])[0] > self._sign * found.value[points]
            control[:, points[wins]] = other[:, wins]
            found = self._with_control(x, jets, source, control)
        return found

    def _sharpened(
        self, x: Array, jets: Array, source: Array | None, control: Array, least: Array
    ) -> Linearisation:
        """In a wide box, the gain of far controls drowns the differences among the best ones. Where
        the terms in F are below the ``least`` size, the coefficients themselves must decide."""
        found = self._with_control(x, jets, source, control)
        # The first is a lower bound, and cheap.
        some = np.flatnonzero(np.abs(found.row[-1] * jets[-1]) < least)
        if not (some := some[found.sizes_with_load(jets, some) < least[some]]).size:
            return found
        rival = self._best(x[:, some], jets[:, some], None if source is None else source[some])
        wins = self._sign * (rival.value - found.value[some]) > 0
        control[:, some[wins]] = rival.controls[0][:, wins]
        return self._with_control(x, jets, source, control)

    def _with_control(
        self,
        x: Array,
        jets: Array,
        source: Array | None,
        control: Array,
        unbounded: Array | None = None,
    ) -> Linearisation:
        return Linearisation.of(*self._scaled(x, control, True, source), jets, control, unbounded)

    def _control(
        self, x: Array, jets: Array, source: Array | None, last: Array | None
    ) -> tuple[Array, Array]:
        """The controls, and how far each is from being the best.

        An iterate may be convex where only a concave function has a best control. That of a
        function with the right signs then stands in, and pushes the iterate back.
        """
        control, failed = self._candidate(x, jets, source, last)
        if self.problem.maximizer is not None and self.lam is None:
            failed = failed | self._is_minimum(x, jets, control)
        unbounded, left = failed * np.int8(FOR_ANY_U), np.flatnonzero(failed)
        for tame in tamed(jets, self._sign, self._extents):
            if not left.size:
                break
            other, fails = self._candidate(
                x[:, left], tame[:, left], None if source is None else source[left]
            )
            control[..., left[~fails]], unbounded[left[~fails]] = other[..., ~fails], FOR_THIS_U
            left = left[fails]
        return control, unbounded

    def _candidate(
        self, x: Array, jets: Array, source: Array | None, last: Array | None = None
    ) -> tuple[Array, Array]:
        if self.problem.maximizer is not None:
            return closed_form(self.problem, x, jets, self._is_wary)
        box = self._box_at(x)
        # Times γ, the gain has a limit at infinity, which may pass for its maximum.
        return best_in(box, self._gain(x, jets, source, box.is_finite), x.shape[1], _BUDGET, last)

    def _is_minimum(self, x: Array, jets: Array, control: Array) -> Array:
        """Where a first-order condition has found the wrong kind of extremum."""
        rival, failed = self._candidate(x, next(tamed(jets, self._sign, self._extents)), None)
        beaten = (rival != control).reshape(-1, x.shape[1]).any(axis=0) & ~failed
        if (some := np.flatnonzero(beaten)).size:
            own, other = (
                Coefficients.of(self.problem, x[:, some], a[..., some], True)
                for a in (control, rival)
            )
            lead = self._sign * (other.defect(jets[:, some]) - own.defect(jets[:, some]))
            beaten[some] = lead > 1e-3 * (
                np.abs(own.f) + sum(map(np.abs, map(np.multiply, own.row, jets[:, some])))
            )
        return beaten

    def _scaled(
        self, x: Array, control: Any, pointwise: bool, source: Array | None
    ) -> tuple[Coefficients, Array, Array]:
        coefficients = Coefficients.of(self.problem, x, control, pointwise, self.lam is not None)
        return self._with_gamma(coefficients, source)

    def _with_gamma(
        self, coefficients: Coefficients, source: Array | None
    ) -> tuple[Coefficients, Array, Array]:
        coefficients = coefficients.shifted(self.reaction, source)
        if self.lam is None:
            return coefficients, np.ones(1), np.ones(1)
        gamma, epsilon = scaling(coefficients.invariants(self.metric), self.lam)
        if coefficients.c.size and coefficients.c.min() < 0 and gamma.min() <= 0:
            raise ValueError(
                f"c is {coefficients.c.min():g} somewhere, so far below zero that λ = {self.lam:g} "
                "would reverse the sign of the equation. Use lam=0."
            )
        return coefficients, gamma, epsilon

    @cached_property
    def _items(self) -> Array:
        return as_array(self.problem.controls)

    def _among_items(
        self, x: Array, jets: Array, source: Array | None, cache: Cache | None, key: Hashable = None
    ) -> Linearisation:
        items, definite = self.problem.controls, self.lam is not None

        def group(some: slice) -> Coefficients:
            def make() -> Coefficients:
                return stacked(
                    [Coefficients.of(self.problem, x, a, False, definite) for a in items[some]]
                )

            size = (len(jets) + 1) * len(items[some]) * x.shape[1]
            return (
                make() if cache is None else cache.get((key, some.start, definite), x, size, make)
            )

        if self.is_linear:
            only = np.broadcast_to(self._items, (*self._items.shape[:-1], x.shape[1]))
            return Linearisation.of(*self._with_gamma(group(slice(0, 1)), source), jets, only)
        groups = map(group, chunks(len(items), _GROUP // max(x.shape[1], 1)))
        size = np.abs(self.metric.of_jets[3:, 3:] @ jets[3:]).sum(axis=0) if definite else None
        best = best_of(
            groups, lambda found: self._with_gamma(found, source), jets, self._sign, size
        )
        return replace(best, controls=(self._items[..., best.controls[0]],))

    def _factors(self, x: Array, fractions: Array) -> list[Array]:
        if self._broadcasts is None:
            self._broadcasts = callbacks_broadcast(self.problem, x)
        control = self._box_at(x).controls(fractions[..., None])
        at, shape = x[:, None], (fractions.shape[1], x.shape[1])
        if not self._broadcasts:
            at, control = flat(at, shape), flat(control, shape)
        coefficients = Coefficients.of(self.problem, at, control, True, self.lam is not None)
        factors: Iterable[Array] = (*coefficients.row, coefficients.f)
        if self.lam is not None or self._sign < 0:
            gamma = self._sign * self._with_gamma(coefficients, None)[1]
            factors = [gamma * factor for factor in factors]
        if not self._broadcasts:
            factors = (f.reshape(shape if f.size > 1 else (1, 1)) for f in factors)
        return [np.broadcast_to(f, (shape[0], f.shape[1])) for f in factors]

    def _gain(self, x: Array, jets: Array, source: Array | None, scaled: bool) -> Gain:
        if self._broadcasts is None:
            self._broadcasts = callbacks_broadcast(self.problem, x)
        # Far out on an infinite axis, a cost such as exp(-a) overflows.
        skips = self._is_wary and not self._box_at(x).is_finite
        broadcasts = self._broadcasts and not skips

        def gain(points: Array | slice, control: Array) -> Array:
            at, own = x[:, None, points], jets[:, None, points]
            shape = control.shape[1], at.shape[-1]
            extra = None if source is None else source[None, points]
            if not broadcasts:
                at, control, own = (flat(a, shape) for a in (at, control, own))
                extra = None if extra is None else flat(extra, shape)
            if skips and (skipped := undefined(self.problem, at, control)).any():
                moderate = self._box_at(at).cut(1).controls(0.5 + 0 * control)
                control = np.where(skipped, moderate, control)
            coefficients, gamma, _ = self._scaled(at, control, True, extra)
            values = (self._sign * gamma if scaled else self._sign) * coefficients.defect(own)
            if skips:
                values = np.where(skipped, -1e100, values)
            return np.broadcast_to(values, shape) if broadcasts else values.reshape(shape)

        return gain


def maximises_plainly(problem: HJBProblem, geometry: Geometry) -> bool:
    """Whether the maximizer is one of L u - f without γ, as far as some random jets tell."""
    rng = np.random.default_rng(0)
    x = geometry.inner_points[:, rng.integers(len(geometry.cells), size=120)]
    jets = rng.normal(size=(6, 120)) * 10 ** rng.uniform(-2, 2, 120) / jet_units(geometry.extents)
    given, found = (
        Hamiltonian(p, None)(x, jets) for p in (problem, replace(problem, maximizer=None))
    )
    lead = (1 if problem.extremum == "sup" else -1) * (found.value - given.value)
    beaten = lead > 1e-6 * found.sizes(jets)
    return not (beaten & (given.unbounded + found.unbounded == 0)).any()
