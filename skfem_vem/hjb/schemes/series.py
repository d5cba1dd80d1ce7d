"""A function's jets as polynomial coefficients, a block of cells at a time."""

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._arrays import Array, apply, is_repeated, transposed
from ...assembly.blocks import Block, projection
from ...assembly.components import DERIVATIVES, Component
from ..controls.pointwise import Linearisation
from .rates import cell_gauge, total_rate
from .scheme import Scheme

Self = TypeVar("Self", bound="BlockSeries")

#: Local matrices are made from tables of about this many numbers, which stay in the cache.
_TABLE = 2**15
_ALL = slice(None)


class BlockSeries:
    """This takes unknowns to series and jets on one block, and test functions back to unknowns.

    A function's *series* are the polynomial coefficients of all six entries of its jet.
    """

    #: The arrays that have a row for each cell, and the same one for congruent cells.
    _SHARED: tuple[str, ...] = "measure", "dx", "area", "_to_series", "_polynomials"

    def __init__(self, block: Block, component: Component, scheme: Scheme) -> None:
        space, view = block.space(component.element), scheme.view(component.element.k)
        projections = [projection(space, derivative, view) for derivative in DERIVATIVES]
        self.numbers = block.numbers(component)
        self.x = block.x.reshape(2, -1)
        self.cells, self.measure = block.batch.cells, block.dx
        #: The quadrature weights and the cells' areas, times the scheme's weight.
        self.dx, self.area = block.dx, block.batch.area
        self.gauge = cell_gauge(space, component.element.k)[..., None]
        self._to_series = np.concatenate(projections, axis=1)
        #: For each term of the series, its entry of the jet and the number of its polynomial.
        self._entry = np.repeat(np.arange(6), [p.shape[1] for p in projections])
        self._term = np.concatenate([np.arange(p.shape[1]) for p in projections])
        self._polynomials = space.polynomials(block.quadrature[0])[:, : self._term.max() + 1]
        ends = np.searchsorted(self._entry, np.arange(7)).tolist()
        self._spans = [slice(a, b) for a, b in zip(ends, ends[1:], strict=False)]

    def repeated(self: Self, block: Block, component: Component) -> Self:
        """Return the same for a block of shifted copies of this block's only cell."""
        other, count = copy.copy(self), len(block.batch)
        other.numbers, other.cells = block.numbers(component), block.batch.cells
        other.x = block.x.reshape(2, -1)
        other.gauge = np.broadcast_to(self.gauge, (3, count, 1))
        for name in self._SHARED:
            if (one := getattr(self, name)) is not None:
                setattr(other, name, np.broadcast_to(one, (count, *one.shape[1:])))
        return other

    def jets(self, series: Array) -> Array:
        ncells, nterms, npoints = self._polynomials.shape
        jets = np.empty((6, ncells, npoints))
        if is_repeated(self._polynomials):
            for span, entry in zip(self._spans, jets, strict=True):
                np.dot(series[:, span], self._polynomials[0, : span.stop - span.start], entry)
        else:
            padded = np.zeros((ncells, 6, nterms))
            for rows, span in zip(padded.swapaxes(0, 1), self._spans, strict=True):
                rows[:, : span.stop - span.start] = series[:, span]
            np.matmul(padded, self._polynomials, out=jets.swapaxes(0, 1))
        return jets.reshape(6, -1)

    def series(self, u: Array) -> Array:
        return apply(self._to_series, u.take(self.numbers))

    def values(self, u: Array) -> Array:
        """Return u at the quadrature points, as ``(ncells, npoints)``."""
        count = self._spans[0].stop
        series = apply(self._to_series[:, :count], u.take(self.numbers))
        return apply(transposed(self._polynomials[:, :count]), series)

    def applied(self, row: Array, series: Array) -> Array:
        """Apply the operator with the factors ``row`` to a series, at the quadrature points."""
        if not is_repeated(self._polynomials):
            return np.einsum("en,en->n", row, self.jets(series))
        total = np.zeros(row.shape[1])
        for span, factor in zip(self._spans, row, strict=True):
            term = series[:, span].dot(self._polynomials[0, : span.stop - span.start]).ravel()
            total += np.multiply(term, factor, out=term)
        return total

    def means(self, values: Array) -> Array:
        """Return each cell's mean of values at the quadrature points."""
        return (values.reshape(self.dx.shape) * self.dx).sum(axis=1) / self.area

    def roughness(self, values: Array) -> Array:
        """Return each cell's root mean square distance of some values from their linear fit."""
        planes, values = self._polynomials[:, :3], values.reshape(self.dx.shape)
        fit = apply(planes, values * self.dx) / self.area[:, None]
        return np.sqrt(self.means((values - (fit[:, None] @ planes)[:, 0]) ** 2))

    def scaled_residual(self, best: Linearisation) -> Array:
        """Return F over the operator's rate on the cell, which is a local error in u.

        The shape is ``(ncells, npoints)``.
        """
        rate = total_rate(best.continuation.row.reshape(6, *self.dx.shape), self.gauge)
        return best.value.reshape(rate.shape) / np.where(rate > 0, rate, np.inf)

    def remainder(self, u: Array) -> Array:
        """Return each cell's scaled remainder u - Πu, on which the stabilisation acts."""
        raise NotImplementedError

    def _table(self, row: Array, some: slice = _ALL) -> Array:
        """Apply the operator with the factors ``row`` to each term of the series on some cells.

        ``row`` is ``(6, ncells, npoints)``, and the result is ``(ncells, nterms, npoints)``.
        """
        polynomials = self._polynomials[some]
        table = np.empty((len(polynomials), len(self._entry), polynomials.shape[2]))
        for span, factor in zip(self._spans, row[:, some, None], strict=True):
            np.multiply(polynomials[:, : span.stop - span.start], factor, out=table[:, span])
        return table

    def _in_chunks(self, matrices: Callable[[slice], Array]) -> Array:
        """Return the local ``matrices`` of all cells, computed for a few cells at a time."""
        ncells, size = self.numbers.shape
        step = max(_TABLE // (len(self._entry) * self.dx.shape[1]), 1)
        local = np.empty((ncells, size, size))
        for start in range(0, ncells, step):
            local[start : start + step] = matrices(slice(start, start + step))
        return local

    def _shared_matrices(self, matrices: Callable[[slice], Array]) -> Array:
        """Return the local ``matrices`` of all cells, computed once if those are congruent."""
        found = matrices(slice(1) if is_repeated(self._to_series) else _ALL)
        return np.broadcast_to(found, (len(self.numbers), *found.shape[1:]))

    def functionals(self, row: Array) -> Array:
        """Return the maps ``(ncells, npoints, size)`` from unknowns to ``row`` · their jets."""
        row = row.reshape(len(row), *self.dx.shape)
        padded = np.pad(row, [(0, 6 - len(row)), (0, 0), (0, 0)])
        return transposed(self._table(padded)) @ self._to_series

    def _tested(self, test: Array, values: Array, first: int = 0) -> Array:
        """Return the local vectors of ∫ values times ``test`` · v's jet, from entry ``first``."""
        weighted = test * (values.reshape(self.dx.shape) * self.dx)
        moments = np.zeros((len(self.numbers), len(self._entry)))
        if is_repeated(self._polynomials):
            for span, entry in zip(self._spans[first:], weighted[first:], strict=True):
                moments[:, span] = entry @ self._polynomials[0, : span.stop - span.start].T
        else:
            padded = weighted.swapaxes(0, 1) @ transposed(self._polynomials)
            for entry, span in list(enumerate(self._spans))[first:]:
                moments[:, span] = padded[:, entry, : span.stop - span.start]
        return apply(transposed(self._to_series), moments)

    def _bilinear_form(self, test: Array, row: Array) -> Array:
        """Return the local matrices for the factors ``test`` of v's jet and ``row`` of u's."""
        row = row.reshape(test.shape) * self.dx

        def matrices(some: slice) -> Array:
            to_series = self._to_series[some]
            tests = transposed(to_series) @ self._table(test, some)
            return tests @ (transposed(self._table(row, some)) @ to_series)

        return self._in_chunks(matrices)
