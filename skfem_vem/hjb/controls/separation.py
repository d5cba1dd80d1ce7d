"""Coefficients that are short sums of a function of x times a function of the control.

Most are, such as σ² x² or cos a. Then those at a few controls give those at all others, and a
search in the box needs no more calls.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from ..._arrays import Array, grid_of
from ..._callbacks import NotFinite
from ..problems.coefficients import Coefficients
from ..problems.control_sets import evaluate_box
from ..problems.evaluated_box import EvaluatedBox
from ..problems.hjb import HJBProblem
from .cache import Cache
from .expansion import Axis, Expansion
from .pointwise import chunks
from .sums import Sums

#: Such a function takes points ``(d, n)`` and fractions ``(m, s)`` to the factors of a jet's
#: entries and of -1 in the gain, each ``(s, n or 1)``.
Factors = Callable[[Array, Array], list[Array]]

#: The series are fitted at so many nodes along each axis, for a box of one, two or three axes.
_NODES = {1: 49, 2: 27, 3: 11}
#: A separation is fitted at so many random points, and given up if it needs more functions.
_PROBES = 24
_MOST_FUNCTIONS = 16
#: Each precision of the coefficients has three tolerances. The first two are the shares of a
#: coefficient below which terms are dropped and a misfit is accepted. The third is the size of the
#: least terms of F that are still resolved, as a share of the largest gain in the box.
_IN_DOUBLE = 2e-14, 1e-11, 1e-6
_IN_SINGLE = 1e-6, 1e-4, 0.1
#: So many pairs of a point and a control make a call worth its cost, and fit the processor's cache.
_IN_ONE_CALL = 2**15
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Separation:
    """A separation has r ``functions`` of the control, of which each coefficient is a sum.

    Each function is one at its own of the controls ``pivots`` ``(m, r)``, and zero at the others.
    """

    functions: Expansion
    pivots: Array
    misfit: float
    resolved: float

    @classmethod
    def of(
        cls, factors: Factors, box: EvaluatedBox, x: Array, is_single: bool
    ) -> "Separation | None":
        """Fit a separation at a few of the points ``x``, or return ``None`` if none fits."""
        negligible, misfit, resolved = _IN_SINGLE if is_single else _IN_DOUBLE
        axes = [Axis(_NODES[len(box.samples)], bool(wraps)) for wraps in box.periodic]
        nodes = grid_of([axis.nodes for axis in axes])
        probes = np.random.default_rng(0).integers(x.shape[1], size=_PROBES)
        values = np.hstack(factors(x[:, probes], nodes))
        sizes = np.abs(values).max(axis=0)
        values = values[:, sizes > 0] / sizes[sizes > 0]
        series = Expansion.through(axes, values, negligible) if values.size else None
        if series is None:
            return None
        terms, weights, _ = np.linalg.svd(series.terms, full_matrices=False)
        if (rank := (weights > 5 * negligible * weights[0]).sum()) > _MOST_FUNCTIONS:
            return None
        at_nodes = replace(series, terms=terms[:, :rank])(nodes)
        pivots = qr(at_nodes.T, mode="r", pivoting=True)[1][:rank]
        terms = terms[:, :rank] @ np.linalg.inv(at_nodes[pivots])
        return cls(replace(series, terms=terms), nodes[:, pivots], misfit, resolved)

    @cached_property
    def sums(self) -> Sums:
        return Sums(self.functions)

    def holds(self, factors: Factors, box: EvaluatedBox, x: Array, table: list[Array]) -> bool:
        """Tell whether this fits at all points, for all controls from which a direct search starts.

        ``table`` has the factors for the pivots.
        """
        at_nodes = self.functions(grid := box.grid(ends=False))
        for some in chunks(x.shape[1], _IN_ONE_CALL // grid.shape[1] + 1):
            for found, known in zip(factors(x[:, some], grid), table, strict=True):
                known = known[:, some] if known.shape[1] > 1 else known
                misfit = found - at_nodes @ known
                if not (
                    np.abs(misfit, out=misfit) <= self.misfit * np.abs(known).max(axis=0)
                ).all():
                    return False
        return True


class _Table:
    """A table holds the factors for the pivots of a separation, at some points."""

    def __init__(self, factors: list[Array]) -> None:
        self._varying = [(i, factor) for i, factor in enumerate(factors) if factor.shape[1] > 1]
        self._constant = np.hstack([factor[:, :1] * (factor.shape[1] == 1) for factor in factors])
        self.size = sum(factor.size for factor in factors)

    def weights(self, jets: Array, points: Array | slice) -> Array:
        """Return the weights ``(r, n)`` of the separation's functions in the gain at the points."""
        weights = self._constant[:, :-1] @ jets - self._constant[:, -1:]
        for entry, factor in self._varying:
            here = factor[:, points]
            weights += here * jets[entry] if entry < len(jets) else -here
        return weights


@dataclass(frozen=True, eq=False)
class SeparatedBox:
    """This class searches a problem's box through a separation, which it keeps in the cache.

    ``scaling`` is whatever else the ``factors`` depend on, and is a part of the cache's keys.
    """

    problem: HJBProblem
    factors: Factors
    cache: Cache
    scaling: Hashable

    def best(
        self, x: Array, jets: Array, key: Hashable, last: Array | None, points: Array | slice = _ALL
    ) -> tuple[Array, Array] | None:
        """Return the controls, and the least size of the terms in F for which they are reliable.

        The result is ``None`` unless the box is bounded and has a :class:`Separation` at ``x``.

        The ``jets`` are for those ``points`` among ``x``.
        """
        key = key, self.scaling
        if (found := self.cache.get(key, x, 0, lambda: self._verified(x, key))) is None:
            return None
        box, separation, size = found
        table = self.cache.get(
            (key, "table"), x, size, lambda: _Table(self.factors(x, separation.pivots))
        )
        box, weights = box.at(points), table.weights(jets, points)
        known = None if last is None else box.fractions(last)
        fractions = separation.sums.best(box, weights, known)
        return box.controls(fractions), separation.resolved * np.abs(weights).max(axis=0)

    def _verified(self, x: Array, key: Hashable) -> tuple[EvaluatedBox, Separation, int] | None:
        """Return the box, a separation that holds at ``x`` and the size of its table, or ``None``.

        The separation of the last points most likely holds here too, and saves a fit. The table
        that the test needs goes into the cache.
        """
        if not (box := evaluate_box(self.problem.controls, x)).is_finite:
            return None
        last: list[Separation] = self.cache.get(self.scaling, x[:0, :0], 0, list)
        with suppress(NotFinite), np.errstate(all="ignore"):
            if (found := last.pop() if last else self._fitted(box, x)) is None:
                return None
            factors = self.factors(x, found.pivots)
            if found.holds(self.factors, box, x, factors):
                last.append(found)
                table = _Table(factors)
                self.cache.get((key, "table"), x, table.size, lambda: table)
                return box, found, table.size
        return None

    def _fitted(self, box: EvaluatedBox, x: Array) -> Separation | None:
        few = np.array([0, -1])
        middle = box.controls(np.full((len(box.lower), 2), 0.5), few)
        is_single = Coefficients.of(self.problem, x[:, few], middle, True).is_single
        return Separation.of(self.factors, box, x, is_single)
