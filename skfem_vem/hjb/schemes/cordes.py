"""The residual and Jacobian of the Cordes schemes."""

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array, apply, transposed
from ...assembly.blocks import CellBlock
from ...assembly.components import Component
from ...assembly.layout import Layout
from .residual import Residual, blocks_of
from .scheme import Scheme
from .series import BlockSeries, CellMatrices
from .weights import Weights

#: The typical error, for a response of one to the stabilisation.
_PER_STABILISATION = 0.5


class CordesBlock(BlockSeries):
    """A Cordes scheme on one block."""

    def __init__(
        self, block: CellBlock, component: Component, scheme: Scheme, weights: Weights
    ) -> None:
        super().__init__(block, component, scheme)
        space = block.space(component.element)
        self.weight = weight = weights.cells[block.batch.cells]
        self.area, self.dx = weight * block.batch.area, weight[:, None] * block.dx
        self._factor = np.sqrt(weights.stabilisation[block.batch.cells])[
            :, None, None
        ] * scheme.stabilisation_factor(space)
        shares = weights.theta * (weight[:, None] - weights.facets[block.batch.facets])
        #: For the last terms of the series.
        self._flux = np.concatenate(scheme.flux(space, shares), axis=1) if shares.any() else None

        # Different terms of a series are orthogonal.
        same = self._term == self._term[:, None]
        self._correction = weights.theta * scheme.correction[self._entry][:, self._entry] * same
        self._galerkin = weights.galerkin / weight[:, None] if weights.galerkin else None
        tested = (scheme.test[self._entry] != 0) | (self._galerkin is not None)
        tests = np.arange(self._term[tested].max() + 1)
        self._test = scheme.test[self._entry] * (self._term == tests[:, None])

    def remainder(self, u: Array) -> Array:
        """Its squares add up to the stabilisation."""
        return apply(self._factor, u[self.numbers])

    def stabilisation(self, u: Array) -> Array:
        return (self.remainder(u)[:, None] @ self._factor)[:, 0]

    def vector(self, u: Array, series: Array, operator: Array) -> Array:
        # Projecting first, and not multiplying by an assembled matrix, saves a factor h⁻²
        # in the rounding error.
        weighted = operator.reshape(self.dx.shape) * self.dx
        moments = apply(self._polynomials[:, : len(self._test)], weighted)
        flux = moments @ self._test + self.area[:, None] * (series @ self._correction)
        if self._galerkin is not None:
            flux[:, : moments.shape[1]] -= self._galerkin * moments
        local = flux[:, None] @ self._to_series + self.remainder(u)[:, None] @ self._factor
        if self._flux is not None:
            local += series[:, None, -self._flux.shape[1] :] @ self._flux
        return local[:, 0]

    def gram(self) -> Array:
        between = self._correction + self._test.T @ self._test
        weighted = self.area[:, None, None] * (between @ self._to_series)
        return transposed(self._to_series) @ weighted + transposed(self._factor) @ self._factor

    def departure(self, row: Array) -> Array:
        """The Jacobian minus :meth:`gram`: the matrices of ∫ (γ L - L_λ) u L_λ v."""
        trial = self._table(row, self.dx)
        moments = self._polynomials[:, : len(self._test)] @ np.moveaxis(trial, 0, 2)
        moments, tests = moments @ self._to_series, self._test @ self._to_series
        local = transposed(tests) @ (moments - self.area[:, None, None] * tests)
        if self._galerkin is not None:
            values = self._to_series[:, : len(self._test)]
            local -= transposed(values) @ (self._galerkin[..., None] * moments)
        return local if self._flux is None else local + self.flux()

    def flux(self) -> Array:
        """The matrices of the terms on edges across which the weight changes."""
        if self._flux is None:
            return np.zeros(self.numbers.shape + self.numbers.shape[1:])
        return transposed(self._flux) @ self._to_series[:, -self._flux.shape[1] :]


class CordesResidual(Residual[CordesBlock]):
    def __init__(
        self, layout: Layout[CellBlock], scheme: Scheme, weights: Weights, curvature: csr_matrix
    ) -> None:
        self.blocks = [
            CordesBlock(b, layout.component, scheme, weights) for b in blocks_of(layout, scheme)
        ]
        self.ncells = len(layout.geometry.cells)
        local = [block.gram() for block in self.blocks]
        # The Jacobian for γ L = L_λ: an inner product in which the equation is strongly monotone.
        self.gram = CellMatrices(self.blocks, local, 0 * curvature).tocsr()
        self._curvature = curvature
        self._constant = self.gram + curvature if curvature.count_nonzero() else self.gram

    def vector(self) -> Array:
        pairs = self.pairs
        local = [block.vector(self.at, block.series(self.at), best.value) for block, best in pairs]
        return self._summed(local) + self._curvature @ self.at

    def jacobian(self) -> CellMatrices:
        pairs = self.pairs
        local = [block.departure(best.row) for block, best in pairs]
        return CellMatrices(self.blocks, local, self._constant)

    def doubtful_terms(self) -> list[Array]:
        return [_PER_STABILISATION * self._summed([b.stabilisation(self.at) for b in self.blocks])]
