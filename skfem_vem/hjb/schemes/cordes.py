"""The residual and Jacobian of the Cordes schemes."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array, csr_matrix

from ..._arrays import Array, apply, transposed
from ...assembly.blocks import CellBlock
from ...assembly.components import Component
from ...assembly.layout import Layout
from ...mesh.core.geometry import CellBatch
from .congruence import series_of
from .jacobian import Jacobian
from .residual import Residual
from .scheme import Scheme
from .series import BlockSeries
from .weights import Weights

#: The error is typically this multiple of the solution's response to the stabilisation.
_PER_STABILISATION = 0.5
#: For more unknowns than this, the Gram matrix is not stored, but applied cell by cell.
_TOO_MANY_TO_STORE = 20_000
#: For series with more terms than this, the matrices between the terms are stored as sparse.
_MOST_DENSE = 100


class CordesBlock(BlockSeries):
    """This evaluates a Cordes scheme on one block of cells."""

    _SHARED = *BlockSeries._SHARED, "weight", "_factor", "_flux", "_galerkin"

    def __init__(
        self, block: CellBlock, component: Component, scheme: Scheme, weights: Weights
    ) -> None:
        super().__init__(block, component, scheme)
        space = block.space(component.element)
        self.weight = weight = weights.cells[block.batch.cells]
        self.area, self.dx = weight * block.batch.area, weight[:, None] * block.dx
        roots = np.sqrt(weights.stabilisation[block.batch.cells])
        self._factor = roots[:, None, None] * scheme.stabilisation_factor(space)
        shares = weights.theta * (weight[:, None] - weights.facets[block.batch.facets])
        #: The functionals of v that multiply the last terms of u's series in the edge terms.
        self._flux = np.concatenate(scheme.flux(space, shares), axis=1) if shares.any() else None

        # Different terms of a series are orthogonal.
        same = self._term == self._term[:, None]
        self._correction = weights.theta * scheme.correction[self._entry][:, self._entry] * same
        self._galerkin = weights.galerkin / weight[:, None] if weights.galerkin else None
        terms = self._term if weights.galerkin else self._term[scheme.test[self._entry] != 0]
        tests = np.arange(terms.max() + 1)
        self._test = scheme.test[self._entry] * (self._term == tests[:, None])
        self._inner = self._correction + self._test.T @ self._test
        if len(self._entry) > _MOST_DENSE:
            self._correction, self._inner = csr_array(self._correction), csr_array(self._inner)

    def remainder(self, u: Array) -> Array:
        """Return for each cell the numbers whose squares add up to the stabilisation of u."""
        return apply(self._factor, u.take(self.numbers))

    def stabilisation(self, u: Array) -> Array:
        return apply(transposed(self._factor), self.remainder(u))

    def vector(self, u: Array, series: Array, operator: Array) -> Array:
        """Return the local residuals, from u's ``series`` and F at the quadrature points."""
        # Projecting first, and not multiplying by an assembled matrix, saves a factor h⁻²
        # in the rounding error.
        weighted = operator.reshape(self.dx.shape) * self.dx
        moments = apply(self._polynomials[:, : len(self._test)], weighted)
        flux = moments @ self._test + self.area[:, None] * (self._correction @ series.T).T
        if self._galerkin is not None:
            flux[:, : moments.shape[1]] -= self._galerkin * moments
        local = apply(transposed(self._to_series), flux) + self.stabilisation(u)
        if self._flux is not None:
            local += apply(transposed(self._flux), series[:, -self._flux.shape[1] :])
        return local

    def derivative(self, row: Array, u: Array) -> Array:
        """Return the product of :meth:`matrices` with ``u``, without forming them."""
        series = self.series(u)
        return self.vector(u, series, self.applied(row, series))

    def gram(self) -> Array:
        """Return the local matrices for γ L = L_λ.

        They give an inner product in which the equation is strongly monotone.
        """
        return self._shared_matrices(partial(self._energy, self._inner))

    def gram_product(self, u: Array) -> Array:
        """Return the product of :meth:`gram` with ``u``, without forming the matrices."""
        flux = self.area[:, None] * (self._inner @ self.series(u).T).T
        return apply(transposed(self._to_series), flux) + self.stabilisation(u)

    def _energy(self, between: Array, some: slice) -> Array:
        """Return the local matrices of the stabilisation plus a form ``between`` two series."""
        to_series, factor = self._to_series[some], self._factor[some]
        terms = to_series.swapaxes(0, 1)
        weighted = (between @ terms.reshape(len(terms), -1)).reshape(terms.shape).swapaxes(0, 1)
        local = transposed(to_series) @ weighted
        local *= self.area[some, None, None]
        local += transposed(factor) @ factor.copy()
        return local

    def matrices(self, row: Array) -> Array:
        """Return the local Jacobians, for the operator with the factors ``row``."""
        row = row.reshape(6, *self.dx.shape) * self.dx
        count = len(self._test)

        def tested(some: slice) -> Array:
            to_series = self._to_series[some]
            moments = self._polynomials[some, :count] @ transposed(self._table(row, some))
            tests = self._test @ to_series
            if self._galerkin is not None:
                tests -= self._galerkin[some, None] * to_series[:, :count]
            return transposed(tests) @ (moments @ to_series)

        local = self._in_chunks(tested)
        local += self._shared_matrices(partial(self._energy, self._correction))
        return local if self._flux is None else local + self.flux()

    def flux(self) -> Array:
        """Return the local matrices of the terms on edges across which the weight changes."""
        if self._flux is None:
            return np.zeros(self.numbers.shape + self.numbers.shape[1:])
        return transposed(self._flux) @ self._to_series[:, -self._flux.shape[1] :]


class CordesResidual(Residual[CordesBlock]):
    def __init__(
        self, layout: Layout[CellBlock], scheme: Scheme, weights: Weights, curvature: csr_matrix
    ) -> None:
        def traits(batch: CellBatch) -> Array:
            of_cells = np.log([weights.cells[batch.cells], weights.stabilisation[batch.cells]])
            return np.hstack(
                [of_cells.T, weights.facets[batch.facets] / weights.cells[batch.cells, None]]
            )

        self.blocks = series_of(
            layout, scheme, lambda b: CordesBlock(b, layout.component, scheme, weights), traits
        )
        self.ncells, self._curvature = len(layout.geometry.cells), curvature
        blocks = self.blocks
        gram = Jacobian(
            blocks,
            lambda u: (block.gram_product(u) for block in blocks),
            lambda: (block.gram() for block in blocks),
            csr_matrix(curvature.shape),
        )
        self.gram = gram if layout.count > _TOO_MANY_TO_STORE else gram.tocsr()

    def vector(self) -> Array:
        pairs = self.pairs
        local = [block.vector(self.at, block.series(self.at), best.value) for block, best in pairs]
        return self._summed(local) + self._curvature @ self.at

    def jacobian(self) -> Jacobian:
        rows = [(block, best.row) for block, best in self.pairs]
        return Jacobian(
            self.blocks,
            lambda u: (block.derivative(row, u) for block, row in rows),
            lambda: (block.matrices(row) for block, row in rows),
            self._curvature,
        )

    def stabilising_terms(self) -> list[Array]:
        return [_PER_STABILISATION * self._summed([b.stabilisation(self.at) for b in self.blocks])]
