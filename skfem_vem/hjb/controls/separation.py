"""Coefficients that are short sums of a function of x times a function of the control.

Most are, such as σ² x² or cos a. Then those at a few controls give those at all others, and a
search in the box needs no more calls.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from ..._arrays import Array, grid_of
from ..._callbacks import NotFinite
from ..problems.coefficients import Coefficients
from ..problems.control_sets import window_of
from ..problems.hjb import HJBProblem
from ..problems.window import Window
from .expansion import Axis, Expansion
from .memo import Memo
from .pointwise import chunks
from .search import Landscape, maximise

#: Takes points ``(2, n)`` and fractions ``(m, s, n or 1)`` to the factors of a jet's entries and
#: of -1 in the gain, ``(7, s, n)``.
Factors = Callable[[Array, Array], Array]

#: The nodes along each axis, by their number.
_NODES = {1: 49, 2: 27, 3: 11}
_PROBES, _MOST_FUNCTIONS = 24, 16
#: Relative to a coefficient: the terms that are dropped, and the misfit that is put up with.
_IN_DOUBLE, _IN_SINGLE = (2e-14, 1e-11), (1e-6, 1e-4)
#: Up to this degree, Bernstein's coefficients bound a polynomial closely.
_LOW_DEGREE = 3
#: So many neighbouring points, about those of a cell, share the checks at the nodes of the grid.
_NEIGHBOURS = 16


@dataclass(frozen=True, eq=False)
class Separation:
    """Each of the r ``functions`` is one at its own of the ``pivots`` ``(m, r)``, and zero at
    the others."""

    functions: Expansion
    pivots: Array
    misfit: float

    @classmethod
    def of(cls, factors: Factors, box: Window, x: Array, is_single: bool) -> "Separation | None":
        """As far as a few of the points ``x`` show."""
        negligible, misfit = _IN_SINGLE if is_single else _IN_DOUBLE
        axes = [Axis(_NODES[len(box.samples)], bool(wraps)) for wraps in box.periodic]
        nodes = grid_of([axis.nodes for axis in axes])
        probes = np.random.default_rng(0).integers(x.shape[1], size=_PROBES)
        values = factors(x[:, probes], nodes[..., None]).swapaxes(0, 1).reshape(nodes.shape[1], -1)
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
        return cls(replace(series, terms=terms), nodes[:, pivots], misfit)

    def table(self, factors: Factors, x: Array) -> Array:
        return factors(x, self.pivots[..., None])

    def holds(self, factors: Factors, box: Window, x: Array) -> bool:
        """At all points, and at the controls from which a plain search would start."""
        grid, table = box.grid(ends=False), self.table(factors, x)
        each = -(-grid.shape[1] // _NEIGHBOURS)
        nodes = (each * np.arange(x.shape[1]) + np.arange(each)[:, None]) % grid.shape[1]
        foretold = np.einsum("snr,ern->esn", self.functions(grid)[nodes], table, optimize=True)
        misfit = np.abs(factors(x, grid[:, nodes]) - foretold).max(axis=1)
        return bool((misfit <= self.misfit * np.abs(table).max(axis=1)).all())

    def best(self, box: Window, table: Array, jets: Array) -> Array:
        """The fractions ``(m, n)`` with the highest gain."""
        weights = np.einsum("ern,en->rn", table[:6], jets) - table[6]
        fractions, left = np.empty((len(self.pivots), jets.shape[1])), np.arange(jets.shape[1])
        if all(axis.count <= _LOW_DEGREE + 1 and not axis.wraps for axis in self.functions.axes):
            fractions, is_best = self._at_corners(weights)
            left = left[~is_best]
        for some in chunks(len(left), 2**17 // box.samples.prod() + 1) if left.size else ():
            fractions[:, left[some]] = maximise(_Sum(self.functions, weights[:, left[some]]), box)
        return fractions

    def _at_corners(self, weights: Array) -> tuple[Array, Array]:
        """The best corners, and where nothing else is better.

        A polynomial is at most its largest Bernstein coefficient, and equals those at the corners.
        """
        places = grid_of([np.linspace(0, 1, axis.count) for axis in self.functions.axes])
        corners = np.flatnonzero((places % 1 == 0).all(axis=0))
        bounds = self.functions.bernstein @ weights
        values, slack = bounds[corners], 1e-13 * np.abs(weights).max(axis=0)
        top = values.max(axis=0)
        chosen = corners[(values >= top - slack).argmax(axis=0)]
        return places[:, chosen], bounds.max(axis=0) <= top + slack


class _Sum(Landscape):
    def __init__(self, functions: Expansion, weights: Array) -> None:
        self._functions, self._weights = functions, weights

    def __call__(self, points: Array | slice, positions: Array) -> Array:
        if isinstance(points, slice):
            return self._functions(positions[..., 0]) @ self._weights
        return self._functions.combined(self._weights[:, points], positions[:, 0], 1).reshape(1, -1)

    def derivatives(
        self, points: Array, here: Array, value: Array, radius: Array, box: Window
    ) -> tuple[Array, Array]:
        found = self._functions.combined(self._weights[:, points], here, 3)
        once = np.eye(len(here), dtype=int)
        return found[tuple(once)], found[tuple(once[:, None] + once[..., None])]


@dataclass(frozen=True, eq=False)
class SeparatedBox:
    """The search in a problem's box. ``scaling`` is what the ``factors`` depend on beside it."""

    problem: HJBProblem
    factors: Factors
    memo: Memo
    scaling: Hashable

    def best(self, x: Array, jets: Array, key: Hashable) -> Array | None:
        """The controls, if the box is bounded and has a :class:`Separation` at these points."""
        if not (window := window_of(self.problem.controls, x)).is_finite:
            return None
        key = key, self.scaling
        if (separation := self.memo.get(key, x, 0, lambda: self._found(window, x))) is None:
            return None
        size = 7 * separation.pivots.shape[1] * x.shape[1]
        table = self.memo.get((key, "table"), x, size, lambda: separation.table(self.factors, x))
        return window.controls(separation.best(window, table, jets))

    def _found(self, window: Window, x: Array) -> Separation | None:
        """That of the last points will most likely do."""
        last: list[Separation] = self.memo.get(self.scaling, x[:0, :0], 0, list)
        with suppress(NotFinite), np.errstate(all="ignore"):
            found = last.pop() if last else self._fitted(window, x)
            if found is not None and found.holds(self.factors, window, x):
                last.append(found)
                return found
        return None

    def _fitted(self, window: Window, x: Array) -> Separation | None:
        few = np.array([0, -1])
        middle = window.controls(np.full((len(window.lower), 2), 0.5), few)
        is_single = Coefficients.of(self.problem, x[:, few], middle, True).is_single
        return Separation.of(self.factors, window, x, is_single)
