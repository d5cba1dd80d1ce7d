"""The upwind (SUPG) scheme, for any drift and for little diffusion or none.

With h the size of a cell over k, and rate = tr A/h² + |b|/h + |c| for the chosen control,

    ∫ w F[u] (-v + (α b · ∇v + β Ã : D²v) / rate) + stabilisation = 0.

Ã lies between A and its isotropic part. F has no factor γ, and w is one over the same rate for
the size of the domain. Lengths are those of the cell made round, so the scheme knows no units.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array, apply, transposed
from ...assembly.blocks import CellBlock
from ...assembly.components import Component
from ...assembly.layout import Layout
from ...element import stabilisation
from ..controls.pointwise import Linearisation
from .congruence import series_of
from .edges import EdgeBlock
from .jacobian import Jacobian, assembled, scattered
from .rates import determinant, domain_gauge, gauge_of, isotropic, rates, weight_of
from .residual import ON_EDGES, KnownJets, Operator, Residual
from .scheme import Scheme
from .series import BlockSeries

#: This is α, the weight of the streamline term. With less, the iteration diverges where controls
#: steer into each other; with more, it holds kinks in the wrong place.
_STREAMLINE = 0.75
#: The stabilisation has this multiple of the discount rate.
_FOR_DISCOUNT = 0.1
#: The error is typically these multiples of the solution's responses to the stabilisation, to the
#: terms with α and β, and to the part of |F| that the drift carries on.
_PER_STABILISATION, _PER_UPWINDING, _PER_ADVECTED = 1.5, 1.25, 0.7


@dataclass(frozen=True)
class Constants:
    """These are the upwind scheme's constants for one element."""

    curvature: float  #: β
    drift: float  #: the stabilisation's multiple of the rate of b
    isotropic: float  #: its multiple of the rate of an isotropic A
    degenerate: float  #: its multiple of the rate of an A of rank one

    @classmethod
    def of(cls, k: int, conforming: bool) -> "Constants":
        if k > 2:
            return cls(2.0, 5.0, 0.3, 6.0)
        # Testing with a constant Hessian costs order, and on nonconforming triangles stability.
        return cls(0.2, 1.5, 1.0, 10.0) if conforming else cls(0.05, 1.5, 1.0, 30.0)


class Rates:
    """These are the rates of the operator with the factors ``row``, in a cell's ``gauge``."""

    def __init__(self, row: Array, gauge: Array) -> None:
        self._row, self._gauge = row, gauge
        self.diffusion, self.drift, self.discount = rates(row, gauge)
        determinants = (4 * row[3] * row[5] - row[4] ** 2) * determinant(gauge)
        #: 4 det A over the square of tr A on the round cell: one if isotropic, zero if singular.
        self.roundness = np.clip(determinants / (self.diffusion**2 + 1e-300), 0, 1)

    def factors_of_test(self, weight: Array, constants: Constants) -> Array:
        """Return the factors of the entries of v's jet in the test function."""
        row, test = self._row, np.empty(self._row.shape)
        scale = weight / (self.diffusion + self.drift + self.discount + 1e-300)
        test[0], test[1:3] = -weight, row[1:3] * _STREAMLINE
        # The Laplacian is the safer test for controls that turn A, but not for a singular A.
        share = np.minimum(1, 2 * np.sqrt(self.roundness))
        np.multiply(row[3:], constants.curvature * (1 - share), out=test[3:])
        test[3:] += constants.curvature * share * self.diffusion * isotropic(self._gauge)
        test[1:] *= scale
        return test


class UpwindBlock(BlockSeries):
    """This is the scheme on one block, whose test functions and stabilisation suit the controls."""

    _SHARED = *BlockSeries._SHARED, "_factor", "_gauges_of_remainders", "viscosity"

    def __init__(self, block: CellBlock, component: Component, scheme: Scheme) -> None:
        super().__init__(block, component, scheme)
        space, k = block.space(component.element), component.element.k
        h = np.sqrt(2 * self.area) / k
        factor, maps = stabilisation.compressed(space)
        self._factor = factor * (h * h / k)[:, None, None]
        self._gauges_of_remainders = gauge_of(maps / h[:, None]).swapaxes(0, 1)
        self._domain, self._scheme = domain_gauge(block.batch.geometry), scheme
        self._constants = Constants.of(k, component.element.nodal_dofs > 1)
        #: Each cell's artificial diffusion, over the drift's rate. It keeps a moving front from
        #: overshooting.
        self.viscosity = np.zeros(len(h))

    def update_test_functions(self, row: Array) -> None:
        """Fit the test functions and the stabilisation to the factors ``row`` ``(6, n)`` of L."""
        row, constants = row.reshape(6, *self.dx.shape), self._constants
        found = Rates(row, self.gauge)
        self.weight = weight_of(row, self._domain, self._scheme.least_rate)
        self._test = found.factors_of_test(self.weight, constants)
        shares = self.weight * self.dx / self.area[:, None]

        def mean(values: Array, factors: Array = shares) -> Array:
            return np.einsum("...cq,cq->...c", values, factors)

        multiple = (
            constants.degenerate + (constants.isotropic - constants.degenerate) * found.roundness
        )
        along = row[1:3] * (constants.drift * shares / (found.drift + 1e-200))
        spread = mean(row[3:], shares * multiple)
        spread[0] += mean(row[1], along[0])
        spread[1:] += mean(row[1:3], along[1]) * [[2], [1]]
        self._stiffness = apply(transposed(self._gauges_of_remainders), spread.T)
        self._stiffness += _FOR_DISCOUNT * mean(found.discount)[:, None]
        self._mean_weight = shares.sum(axis=1)
        self._viscous = None
        if self.viscosity.any():
            self._viscous = self._diffusion(self.gauge[..., 0], self.viscosity * mean(found.drift))

    def remainder(self, u: Array) -> Array:
        return apply(self._factor, u.take(self.numbers))

    def tested(self, values: Array, first: int = 0) -> Array:
        """Return the local vectors of ∫ values times the test functions.

        The entries of v's jet before ``first`` are left out.
        """
        return self._tested(self._test, values, first)

    def share_of_drift(self, best: Linearisation) -> Array:
        """Return the share of the operator's rate that is due to the drift and the discount."""
        diffusion, drift, discount = rates(
            best.continuation.row.reshape(6, *self.dx.shape), self.gauge
        )
        return (drift + discount) / (diffusion + drift + discount + 1e-300)

    def advected_residual(self, best: Linearisation) -> Array:
        """Return the part of |F| that the drift carries on, as no diffusion averages it out."""
        return np.abs(best.value) * self.share_of_drift(best).ravel() ** 3

    def stabilisation(self, u: Array, past: Array | None = None) -> Array:
        """Return the local vectors of the stabilisation for ``u``.

        What a discount of one would add for ``past`` is subtracted.
        """
        forces = self._stiffness * self.remainder(u)
        if past is not None:
            forces -= _FOR_DISCOUNT * self._mean_weight[:, None] * self.remainder(past)
        local = apply(transposed(self._factor), forces)
        if self._viscous is not None:
            local += apply(self._viscous, u.take(self.numbers))
        return local

    def dissipation(self, u: Array) -> Array:
        """Return the rate at which the stabilisation lowers the integral of u²/2 on each cell."""
        return (self._stiffness * self.remainder(u) ** 2).sum(axis=1) / self._mean_weight

    def stabilisation_factor(self) -> Array:
        return np.sqrt(np.abs(self._stiffness))[..., None] * self._factor

    def stabilisation_matrices(self) -> Array:
        local = transposed(self._factor) @ (self._stiffness[..., None] * self._factor)
        return local if self._viscous is None else local + self._viscous

    def matrices(self, row: Array) -> Array:
        local = self._bilinear_form(self._test, row)
        local += self.stabilisation_matrices()
        return local

    def derivative(self, row: Array, u: Array) -> Array:
        """Return the product of :meth:`matrices` with ``u``, without forming them."""
        return self.tested(self.applied(row, self.series(u))) + self.stabilisation(u)

    def artificial_diffusion(self) -> Array:
        """Return the local matrices of an artificial diffusion that the boundary reflects.

        Its rate over the domain is two.
        """
        return self._diffusion(self._domain[:, None], np.ones(len(self.area)))

    def _diffusion(self, gauge: Array, factors: Array) -> Array:
        along_x, along_y = (self._to_series[:, self._entry == 1 + axis] for axis in (0, 1))
        xx, twice_xy, yy = (2 * isotropic(gauge) * factors * self.area)[..., None, None]
        first, second = xx * along_x + twice_xy / 2 * along_y, twice_xy / 2 * along_x + yy * along_y
        return transposed(along_x) @ first + transposed(along_y) @ second

    def gram(self) -> Array:
        def matrices(some: slice) -> Array:
            values, factor = self._to_series[some, self._spans[0]], self._factor[some]
            mass = transposed(values) @ (self.area[some, None, None] * values)
            return mass + transposed(factor) @ factor.copy()

        return self._shared_matrices(matrices)


class UpwindResidual(Residual[UpwindBlock]):
    """This is the upwind scheme's residual, for which steps are measured in L².

    The Jacobian is the derivative for fixed test functions.
    """

    gram: csr_matrix

    def __init__(
        self, layout: Layout[CellBlock], scheme: Scheme, edges: Sequence[EdgeBlock] = ()
    ) -> None:
        self.edges, self.ncells = edges, len(layout.geometry.cells)
        self.blocks = series_of(layout, scheme, lambda b: UpwindBlock(b, layout.component, scheme))
        self._count = layout.count
        self._zero = csr_matrix((layout.count, layout.count))
        self.gram = self._assembled(block.gram() for block in self.blocks)
        #: In a time step, the rate times the unknowns of the past. The mass is stabilised by the
        #: change alone, or short steps would pile up an error.
        self.past: Array | None = None

    def move_to(self, operator: Operator, u: Array, guess: KnownJets | None = None) -> None:
        super().move_to(operator, u, guess)
        on_edges = None if guess is None else partial(guess, ON_EDGES)
        for block in self.edges:
            block.move_to(partial(operator, ON_EDGES), u, on_edges)

    def update_test_functions(self) -> None:
        """Let the test functions suit the controls at the present iterate."""
        for block, best in self.pairs:
            block.update_test_functions(best.continuation.row)
        for edges in self.edges:
            edges.update_test_functions()

    def vector(self) -> Array:
        local = [
            b.tested(best.value) + b.stabilisation(self.at, self.past) for b, best in self.pairs
        ]
        return self._summed(local) + self.on_edges(self.edges)

    def on_edges(self, edges: Sequence[EdgeBlock]) -> Array:
        return scattered([b.numbers for b in edges], [b.vector() for b in edges], len(self.at))

    def jacobian(self, added: csr_matrix | None = None) -> Jacobian:
        """Return the Jacobian plus ``added``, valid until the test functions are next updated."""
        rows = [(block, best.row) for block, best in self.pairs]
        edges = [(block, block.matrices()) for block in self.edges]
        return Jacobian(
            [*self.blocks, *self.edges],
            lambda u: (
                [block.derivative(row, u) for block, row in rows]
                + [apply(local, u.take(block.numbers)) for block, local in edges]
            ),
            lambda: chain((block.matrices(row) for block, row in rows), (m for _, m in edges)),
            self._zero if added is None else added,
        )

    def stabilisation(self) -> Array:
        return self._summed([block.stabilisation(self.at, self.past) for block in self.blocks])

    def stabilising_terms(self) -> list[Array]:
        pairs = list(self.pairs)
        return [
            _PER_STABILISATION * self.stabilisation(),
            _PER_UPWINDING * self._summed([b.tested(best.value, first=1) for b, best in pairs]),
            _PER_ADVECTED
            * self._summed([b.tested(b.advected_residual(best)) for b, best in pairs]),
        ]

    @cached_property
    def artificial_diffusion(self) -> csr_matrix:
        return self._assembled(block.artificial_diffusion() for block in self.blocks)

    def stabilisation_matrix(self) -> csr_matrix:
        return self._assembled(block.stabilisation_matrices() for block in self.blocks)

    def _assembled(self, local: Iterable[Array]) -> csr_matrix:
        return assembled(self.blocks, local, self._count)
