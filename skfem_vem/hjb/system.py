"""The discrete equation, evaluated on polynomial coefficients a block of cells at a time.

It equals what :class:`HJBForms` assembles, and is many times faster.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, apply, transposed
from .._threads import cached, mapped
from ..assembly.blocks import CellBlock, View, projection
from ..assembly.layout import DERIVATIVES, Part
from ..assembly.sparse import summed
from .hamiltonian import Linearisation
from .scheme import Scheme

#: Takes the number of a block, its points ``(2, n)`` and the jets there to F.
Operator = Callable[[int, Array, Array], Linearisation]


class Terms:
    """The scheme on one block. Its *series* are the coefficients of all six entries of a jet."""

    def __init__(self, block: CellBlock, part: Part, scheme: Scheme) -> None:
        space, view = block.space(part.element), View(False, scheme.degree(part.element.k))
        projections = [projection(space, derivative, view) for derivative in DERIVATIVES]
        self.numbers, self.x = block.numbers(part), block.x.reshape(2, -1)
        self.area, self.dx = block.batch.area, block.dx
        self._to_series = np.concatenate(projections, axis=1)
        self._entry = np.repeat(np.arange(6), [p.shape[1] for p in projections])
        self._term = np.concatenate([np.arange(p.shape[1]) for p in projections])
        self._polynomials = block.polynomials(part.element)[:, : self._term.max() + 1]
        self._factor = scheme.stabilisation_factor(space)

        # Different terms of a series are orthogonal.
        same = self._term == self._term[:, None]
        self._inner = scheme.inner[self._entry][:, self._entry] * same
        self._correction = scheme.correction[self._entry][:, self._entry] * same
        tests = np.arange(self._term[scheme.test[self._entry] != 0].max() + 1)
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

    def residual(self, u: Array, series: Array, operator: Array) -> Array:
        # Projecting first, and not multiplying by an assembled matrix, saves a factor h⁻²
        # in the rounding error.
        weighted = operator.reshape(self.dx.shape) * self.dx
        moments = apply(self._polynomials[:, : len(self._test)], weighted)
        flux = moments @ self._test + self.area[:, None] * (series @ self._correction)
        return (flux[:, None] @ self._to_series + self.remainder(u)[:, None] @ self._factor)[:, 0]

    def _matrix(self, between_series: Array) -> Array:
        weighted = self.area[:, None, None] * (between_series @ self._to_series)
        return transposed(self._to_series) @ weighted + transposed(self._factor) @ self._factor

    def gram(self) -> Array:
        return self._matrix(self._inner)

    @cached
    def _constant(self) -> tuple[Array, Array]:
        return self._matrix(self._correction), transposed(self._test @ self._to_series)

    def isotropic(self) -> Array:
        constant, test = self._constant
        return constant + test @ (self.area[:, None, None] * transposed(test))

    def jacobian(self, row: Array) -> Array:
        constant, test = self._constant
        weighted = (row.reshape(6, *self.dx.shape) * self.dx).swapaxes(0, 1)
        trial = weighted[:, self._entry] * self._polynomials[:, self._term]
        moments = self._polynomials[:, : len(self._test)] @ transposed(trial)
        return constant + test @ (moments @ self._to_series)


class CellMatrices:
    """A sum of local matrices and a sparse one, assembled only if it is to be factorised."""

    def __init__(self, terms: Sequence[Terms], local: Sequence[Array], rest: csr_matrix) -> None:
        self._numbers, self._local, self._rest = [t.numbers for t in terms], local, rest

    def __matmul__(self, u: Array) -> Array:
        products = [apply(m, u[n]) for n, m in zip(self._numbers, self._local, strict=True)]
        return _scattered(self._numbers, products, len(u)) + self._rest @ u

    def tocsr(self) -> csr_matrix:
        pieces = zip(self._numbers, self._numbers, self._local, strict=True)
        return summed(pieces, self._rest.shape) + self._rest


def _scattered(numbers: Sequence[Array], local: Sequence[Array], count: int) -> Array:
    if not numbers:  # a rank without cells
        return np.zeros(count)
    return np.bincount(np.concatenate(numbers, axis=None), np.concatenate(local, axis=None), count)


class System:
    """The residual, without boundary data, and its Jacobian, on the cells of a basis."""

    def __init__(self, basis: Any, scheme: Scheme, curvature: csr_matrix) -> None:
        self._basis, self._scheme, self._curvature = basis, scheme, curvature
        self.terms = mapped(lambda block: Terms(block, basis._parts[0], scheme), basis._blocks)
        #: F and its derivative on each block, at the iterate whose residual was taken last.
        self.linearisations: list[Linearisation] = []
        self._at = np.empty(0)

    def _sum(self, local: list[Array], curved: bool) -> CellMatrices:
        return CellMatrices(self.terms, local, self._curvature * curved)

    def gram(self) -> csr_matrix:
        """The inner product in which the equation is strongly monotone."""
        return self._sum(mapped(Terms.gram, self.terms), curved=False).tocsr()

    def residual(self, operator: Operator, u: Array) -> Array:
        self.linearisations, self._at, local = [], u, []
        for number, terms in enumerate(self.terms):
            series = terms.series(u)
            self.linearisations.append(operator(number, terms.x, terms.jets(series)))
            local.append(terms.residual(u, series, self.linearisations[-1].value))
        inside = _scattered([terms.numbers for terms in self.terms], local, len(u))
        return inside + self._curvature @ u

    def jacobian(self, operator: Operator, u: Array) -> CellMatrices:
        if self._at is not u:
            self.residual(operator, u)
        rows = [best.row for best in self.linearisations]
        return self._sum(mapped(Terms.jacobian, self.terms, rows), curved=True)

    def isotropic_jacobian(self) -> CellMatrices:
        """The Jacobian with L_λ in the place of γ L, which the Cordes condition keeps near it."""
        return self._sum(mapped(Terms.isotropic, self.terms), curved=True)

    def inertia(self) -> CellMatrices:
        """The part of the stabilisation that stands for λ² u v.

        In a time step it belongs to the time derivative, and so must act on the change of u.
        """
        local = []
        for block in self._basis._blocks:
            space = block.space(self._basis.elem)
            whole, rest = (self._scheme.stabilisation_factor(space, mass) for mass in (True, False))
            local.append(transposed(whole) @ whole - transposed(rest) @ rest)
        return self._sum(local, curved=False)

    def sample(self) -> tuple[Array, Array]:
        """Two hundred points, and the jets there of the last iterate."""
        step = sum(terms.dx.size for terms in self.terms) // 200 + 1
        pairs = [(t.x[:, ::step], t.jets(t.series(self._at))[:, ::step]) for t in self.terms]
        return np.hstack([x for x, _ in pairs]), np.hstack([jets for _, jets in pairs])
