"""A function's jets as polynomial coefficients, a block of cells at a time."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array, apply, transposed
from ...assembly.blocks import Block, projection
from ...assembly.components import DERIVATIVES, Component
from ...assembly.sparse import summed
from ..controls.pointwise import Linearisation
from .rates import cell_gauge, total_rate
from .scheme import Scheme


class BlockSeries:
    """A function's *series* are the coefficients of all six entries of its jet."""

    def __init__(self, block: Block, component: Component, scheme: Scheme) -> None:
        space, view = block.space(component.element), scheme.view(component.element.k)
        projections = [projection(space, derivative, view) for derivative in DERIVATIVES]
        self.numbers, self.x = block.numbers(component), block.x.reshape(2, -1)
        self.cells, self.measure = block.batch.cells, block.dx
        #: The quadrature weights and the cells' areas, times the scheme's weight.
        self.dx, self.area = block.dx, block.batch.area
        self.gauge = cell_gauge(space, component.element.k)[..., None]
        self._to_series = np.concatenate(projections, axis=1)
        self._entry = np.repeat(np.arange(6), [p.shape[1] for p in projections])
        self._term = np.concatenate([np.arange(p.shape[1]) for p in projections])
        self._polynomials = space.polynomials(block.quadrature[0])[:, : self._term.max() + 1]

    def jets(self, series: Array) -> Array:
        ncells, nterms, npoints = self._polynomials.shape
        padded = np.zeros((ncells, 6, nterms))
        padded[:, self._entry, self._term] = series
        jets = np.empty((6, ncells, npoints))
        np.matmul(padded, self._polynomials, out=jets.swapaxes(0, 1))
        return jets.reshape(6, -1)

    def series(self, u: Array) -> Array:
        return apply(self._to_series, u[self.numbers])

    def values(self, u: Array) -> Array:
        """At the quadrature points, ``(ncells, npoints)``."""
        count = np.searchsorted(self._entry, 1)
        series = apply(self._to_series[:, :count], u[self.numbers])
        return (series[:, None] @ self._polynomials[:, :count])[:, 0]

    def means(self, values: Array) -> Array:
        """On each cell, of values at the quadrature points."""
        return (values.reshape(self.dx.shape) * self.dx).sum(axis=1) / self.area

    def roughness(self, values: Array) -> Array:
        """On each cell, the root mean square of what a plane leaves of values at its points."""
        planes, values = self._polynomials[:, :3], values.reshape(self.dx.shape)
        fit = apply(planes, values * self.dx) / self.area[:, None]
        return np.sqrt(self.means((values - (fit[:, None] @ planes)[:, 0]) ** 2))

    def misfit(self, best: Linearisation) -> Array:
        """F over the operator's rate on the cell, ``(ncells, npoints)``: a local error in u."""
        rate = total_rate(best.going_on.row.reshape(6, *self.dx.shape), self.gauge)
        return best.value.reshape(rate.shape) / np.where(rate > 0, rate, np.inf)

    def remainder(self, u: Array) -> Array:
        """Its squares add up to the stabilisation."""
        raise NotImplementedError

    def _table(self, row: Array, weights: Array | float) -> Array:
        """What the operator with the factors ``row`` makes of each term of the series, times
        ``weights``, as ``(nterms, ncells, npoints)``."""
        table = np.zeros((len(self._entry), *self.dx.shape))
        for entry, factor in enumerate(row):
            if factor.any():
                terms = table[slice(*np.searchsorted(self._entry, [entry, entry + 1]))]
                polynomials = self._polynomials[:, : len(terms)].swapaxes(0, 1)
                np.multiply(polynomials, factor.reshape(self.dx.shape) * weights, out=terms)
        return table

    def functionals(self, row: Array) -> Array:
        """Take a cell's unknowns to ``row`` · its jets, as ``(ncells, npoints, size)``."""
        return np.moveaxis(self._table(row, 1.0), 0, 2) @ self._to_series

    def _tested(self, test: Array, values: Array, first: int = 0) -> Array:
        """The local vectors of ∫ values times ``test`` · v's jet, from one entry on."""
        weighted = np.moveaxis(test * (values.reshape(self.dx.shape) * self.dx), 0, 2)
        moments = (self._polynomials @ weighted)[:, self._term, self._entry] * (
            self._entry >= first
        )
        return (moments[:, None] @ self._to_series)[:, 0]

    def _between(self, test: Array, row: Array) -> Array:
        """The local matrices for the factors ``test`` of v's jet and ``row`` of u's."""
        between = self._table(test, 1.0).swapaxes(0, 1) @ np.moveaxis(
            self._table(row, self.dx), 0, 2
        )
        return transposed(self._to_series) @ between @ self._to_series


class CellMatrices:
    """A sum of local matrices and a sparse one, assembled only if it is to be factorised."""

    def __init__(
        self, blocks: Sequence[BlockSeries], local: Sequence[Array], rest: csr_matrix
    ) -> None:
        self._numbers, self._local, self._rest = [t.numbers for t in blocks], local, rest

    def __matmul__(self, u: Array) -> Array:
        products = [apply(m, u[n]) for n, m in zip(self._numbers, self._local, strict=True)]
        return scattered(self._numbers, products, len(u)) + self._rest @ u

    def tocsr(self) -> csr_matrix:
        pieces = zip(self._numbers, self._numbers, self._local, strict=True)
        cells = summed(pieces, self._rest.shape)
        return cells + self._rest if self._rest.count_nonzero() else cells


def scattered(numbers: Sequence[Array], local: Sequence[Array], count: int) -> Array:
    if not numbers:  # a rank without cells
        return np.zeros(count)
    return np.bincount(np.concatenate(numbers, axis=None), np.concatenate(local, axis=None), count)
