"""The discrete equation, evaluated on polynomial coefficients a block of cells at a time.

It equals what :class:`HJBForms` assembles, and is many times faster.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array, apply, transposed
from ...assembly.blocks import CellBlock, projection
from ...assembly.components import DERIVATIVES, Component
from ...assembly.layout import Layout
from ...assembly.sparse import summed
from ..controls.pointwise import Linearisation
from .scheme import Scheme
from .weights import Weights

#: Takes the number of a block, its points ``(2, n)`` and the jets there to F.
Operator = Callable[[int, Array, Array], Linearisation]


class BlockResidual:
    """The scheme on one block. Its *series* are the coefficients of all six entries of a jet."""

    def __init__(
        self, block: CellBlock, component: Component, scheme: Scheme, weights: Weights
    ) -> None:
        space, view = block.space(component.element), scheme.view(component.element.k)
        projections = [projection(space, derivative, view) for derivative in DERIVATIVES]
        self.numbers, self.x = block.numbers(component), block.x.reshape(2, -1)
        self.weight = weight = weights.cells[block.batch.cells]
        self.area, self.dx = weight * block.batch.area, weight[:, None] * block.dx
        self._to_series = np.concatenate(projections, axis=1)
        self._entry = np.repeat(np.arange(6), [p.shape[1] for p in projections])
        self._term = np.concatenate([np.arange(p.shape[1]) for p in projections])
        self._polynomials = block.polynomials(component.element)[:, : self._term.max() + 1]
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

    def jets(self, series: Array) -> Array:
        ncells, nterms, npoints = self._polynomials.shape
        padded = np.zeros((ncells, 6, nterms))
        padded[:, self._entry, self._term] = series
        jets = np.empty((6, ncells, npoints))
        np.matmul(padded, self._polynomials, out=jets.swapaxes(0, 1))
        return jets.reshape(6, -1)

    def series(self, u: Array) -> Array:
        return apply(self._to_series, u[self.numbers])

    def remainder(self, u: Array) -> Array:
        """Its squares add up to the stabilisation."""
        return apply(self._factor, u[self.numbers])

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
        trial = np.zeros((len(self._entry), *self.dx.shape))
        for entry, factor in enumerate(row):
            if factor.any():
                terms = trial[slice(*np.searchsorted(self._entry, [entry, entry + 1]))]
                polynomials = self._polynomials[:, : len(terms)].swapaxes(0, 1)
                np.multiply(polynomials, factor.reshape(self.dx.shape) * self.dx, out=terms)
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


class CellMatrices:
    """A sum of local matrices and a sparse one, assembled only if it is to be factorised."""

    def __init__(
        self, blocks: Sequence[BlockResidual], local: Sequence[Array], rest: csr_matrix
    ) -> None:
        self._numbers, self._local, self._rest = [t.numbers for t in blocks], local, rest

    def __matmul__(self, u: Array) -> Array:
        products = [apply(m, u[n]) for n, m in zip(self._numbers, self._local, strict=True)]
        return _scattered(self._numbers, products, len(u)) + self._rest @ u

    def tocsr(self) -> csr_matrix:
        pieces = zip(self._numbers, self._numbers, self._local, strict=True)
        cells = summed(pieces, self._rest.shape)
        return cells + self._rest if self._rest.count_nonzero() else cells


def _scattered(numbers: Sequence[Array], local: Sequence[Array], count: int) -> Array:
    if not numbers:  # a rank without cells
        return np.zeros(count)
    return np.bincount(np.concatenate(numbers, axis=None), np.concatenate(local, axis=None), count)


class Residual:
    """The residual, without boundary data, and its Jacobian, on the cells of a layout."""

    def __init__(
        self, layout: Layout[CellBlock], scheme: Scheme, weights: Weights, curvature: csr_matrix
    ) -> None:
        self._curvature, layout = curvature, layout.seen_as(scheme.view(layout.element.k))
        self.blocks = [
            # A large basis is not to keep its projections beside our copies.
            BlockResidual(
                b.twin(replace(b.batch)) if layout.count > 50_000 else b,
                layout.component,
                scheme,
                weights,
            )
            for b in layout.blocks
        ]
        local = [block.gram() for block in self.blocks]
        #: The Jacobian for γ L = L_λ: an inner product in which the equation is strongly monotone.
        self.gram = CellMatrices(self.blocks, local, 0 * curvature).tocsr()
        self._constant = self.gram + curvature if curvature.count_nonzero() else self.gram
        #: F and its derivative on each block, at the iterate whose residual was taken last.
        self.linearisations: list[Linearisation] = []
        self._at = np.empty(0)

    def __call__(self, operator: Operator, u: Array) -> Array:
        self.linearisations, self._at, local = [], u, []
        for number, block in enumerate(self.blocks):
            series = block.series(u)
            self.linearisations.append(operator(number, block.x, block.jets(series)))
            local.append(block.vector(u, series, self.linearisations[-1].value))
        inside = _scattered([block.numbers for block in self.blocks], local, len(u))
        return inside + self._curvature @ u

    def jacobian(self) -> CellMatrices:
        """At the iterate whose residual was taken last."""
        local = [
            t.departure(best.row) for t, best in zip(self.blocks, self.linearisations, strict=True)
        ]
        return CellMatrices(self.blocks, local, self._constant)

    def sample(self) -> tuple[Array, Array]:
        """About two hundred points, spread evenly by weight, and the last iterate's jets there."""
        spacing, x, jets = sum(block.area.sum() for block in self.blocks) / 200, [], []
        for block in self.blocks:
            reached = np.cumsum(block.dx)
            chosen = np.searchsorted(
                reached, np.arange(min(spacing, reached[-1]) / 2, reached[-1], spacing)
            )
            x.append(block.x[:, chosen])
            jets.append(block.jets(block.series(self._at))[:, chosen])
        return np.hstack(x), np.hstack(jets)
