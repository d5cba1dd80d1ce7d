"""The upwind scheme, for any drift and for little noise or none.

With h the size of a cell over k, and rate = tr A/h² + |b|/h + |c| for the chosen control,

    ∫ w F[u] (-v + (α b · ∇v + β Ã : D²v) / rate) + stabilisation = 0.

Ã lies between A and its isotropic part. F has no factor γ, and w is one over the same rate for
the size of the domain. Lengths are those of the cell made round, so the scheme knows no units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array, apply, transposed
from ...assembly.blocks import CellBlock
from ...assembly.components import Component
from ...assembly.layout import Layout
from ...element import stabilisation
from ..controls.pointwise import Linearisation
from .edges import EdgeBlock
from .rates import determinant, domain_gauge, gauge_of, isotropic, rates, total_rate, weight_of
from .residual import ON_EDGES, Operator, Residual, blocks_of
from .scheme import Scheme
from .series import BlockSeries, CellMatrices, scattered

#: α. With less, the iteration diverges where controls steer into each other; with more, it
#: holds kinks in the wrong place.
_STREAMLINE = 0.75
#: The stabilisation's multiple of the discount rate.
_FOR_DISCOUNT = 0.1
#: The typical errors, for a response of one to the stabilisation, the terms with α and β, and |F|.
_PER_STABILISATION, _PER_UPWINDING, _PER_CARRIED = 1.5, 1.25, 0.7


@dataclass(frozen=True)
class Constants:
    """β, and the stabilisation's multiples of the rates of b, a round A and one of rank one."""

    curvature: float
    drift: float
    isotropic: float
    degenerate: float

    @classmethod
    def of(cls, k: int, conforming: bool) -> "Constants":
        if k > 2:
            return cls(2.0, 5.0, 0.3, 6.0)
        # Testing with a constant Hessian costs order, and on nonconforming triangles stability.
        return cls(0.2, 1.5, 1.0, 10.0) if conforming else cls(0.05, 1.5, 1.0, 30.0)


def factors_of_test(row: Array, gauge: Array, constants: Constants) -> Array:
    """Of the entries of v's jet in the test function, without w."""
    rate = total_rate(row, gauge) + 1e-300
    # The Laplacian is the safer test for controls that turn A, but not for a singular A.
    share = np.minimum(1, 2 * np.sqrt(_roundness(row, gauge)))
    second = (1 - share) * row[3:] + share * rates(row, gauge)[0] * isotropic(gauge)
    lower, leading = _STREAMLINE * (row[1:3] / rate), constants.curvature * (second / rate)
    return np.array([np.full_like(rate, -1), *lower, *leading])


def _roundness(row: Array, gauge: Array) -> Array:
    """4 det A over the square of tr A on the round cell: one if isotropic, zero if singular."""
    determinants = (4 * row[3] * row[5] - row[4] ** 2) * determinant(gauge)
    return np.clip(determinants / (rates(row, gauge)[0] ** 2 + 1e-300), 0, 1)


class UpwindBlock(BlockSeries):
    """The scheme on one block. :meth:`follow` chooses its test functions and stabilisation."""

    def __init__(self, block: CellBlock, component: Component, scheme: Scheme) -> None:
        super().__init__(block, component, scheme)
        space, k = block.space(component.element), component.element.k
        h = np.sqrt(2 * self.area) / k
        factor, maps = stabilisation.compressed(space)
        self._factor = factor * (h * h / k)[:, None, None]
        self._gauges_of_remainders = gauge_of(maps / h[:, None])
        self._domain, self._scheme = domain_gauge(block.batch.geometry), scheme
        self._constants = Constants.of(k, component.element.nodal_dofs > 1)
        #: Noise on each cell that keeps a moving front from overshooting, over the drift's rate.
        self.viscosity = np.zeros(len(h))

    def follow(self, row: Array) -> None:
        """Suit the operator with the factors ``row`` ``(6, npoints)``."""
        row, gauge, constants = row.reshape(6, *self.dx.shape), self.gauge, self._constants
        self.weight = weight_of(row, self._domain, self._scheme.least_rate)
        self._test = self.weight * factors_of_test(row, gauge, constants)
        (_, drift, discount), roundness = rates(row, gauge), _roundness(row, gauge)
        spread = row[3:] * (
            roundness * constants.isotropic + (1 - roundness) * constants.degenerate
        )
        along = row[1:3] / np.sqrt(drift + 1e-300)
        spread += constants.drift * along[[0, 0, 1]] * along[[0, 1, 1]] * [[[1]], [[2]], [[1]]]
        self._stiffness = np.einsum("ec,ecr->cr", self._mean(spread), self._gauges_of_remainders)
        self._stiffness += _FOR_DISCOUNT * self._mean(discount)[:, None]
        self._viscous = None
        if self.viscosity.any():
            self._viscous = self._diffusion(self.gauge[..., 0], self.viscosity * self._mean(drift))

    def _mean(self, values: Array) -> Array:
        return np.einsum("...cq,cq->...c", values, self.weight * self.dx) / self.area

    def remainder(self, u: Array) -> Array:
        return apply(self._factor, u[self.numbers])

    def tested(self, values: Array, first: int = 0) -> Array:
        """The local vectors of ∫ values times the test functions, from an entry of their jet on."""
        return self._tested(self._test, values, first)

    def share_of_drift(self, best: Linearisation) -> Array:
        """Of the rate; the discount counts with it."""
        diffusion, drift, discount = rates(best.going_on.row.reshape(6, *self.dx.shape), self.gauge)
        return (drift + discount) / (diffusion + drift + discount + 1e-300)

    def carried(self, best: Linearisation) -> Array:
        """|F|, as far as no diffusion averages it out within a cell."""
        return np.abs(best.value) * self.share_of_drift(best).ravel() ** 3

    def stabilisation(self, u: Array) -> Array:
        local = ((self._stiffness * self.remainder(u))[:, None] @ self._factor)[:, 0]
        return local if self._viscous is None else local + apply(self._viscous, u[self.numbers])

    def dissipation(self, u: Array) -> Array:
        """The rate at which the stabilisation takes from the integral of u²/2 on each cell."""
        energy = (self._stiffness * self.remainder(u) ** 2).sum(axis=1)
        return energy / self._mean(np.ones(self.dx.shape))

    def stabilisation_of_mass(self, u: Array) -> Array:
        """What a discount of one adds to :meth:`stabilisation`."""
        shares = _FOR_DISCOUNT * self._mean(np.ones(self.dx.shape))[:, None]
        return ((shares * self.remainder(u))[:, None] @ self._factor)[:, 0]

    def stabilisation_factor(self) -> Array:
        return np.sqrt(np.abs(self._stiffness))[..., None] * self._factor

    def stabilisation_matrices(self) -> Array:
        local = transposed(self._factor) @ (self._stiffness[..., None] * self._factor)
        return local if self._viscous is None else local + self._viscous

    def matrices(self, row: Array) -> Array:
        return self._between(self._test, row) + self.stabilisation_matrices()

    def noise(self) -> Array:
        """The local matrices of a diffusion of rate two over the domain, which is reflected."""
        return self._diffusion(self._domain[:, None], np.ones(len(self.area)))

    def _diffusion(self, gauge: Array, factors: Array) -> Array:
        along_x, along_y = (self._to_series[:, self._entry == 1 + axis] for axis in (0, 1))
        xx, twice_xy, yy = (2 * isotropic(gauge) * factors * self.area)[..., None, None]
        first, second = xx * along_x + twice_xy / 2 * along_y, twice_xy / 2 * along_x + yy * along_y
        return transposed(along_x) @ first + transposed(along_y) @ second

    def gram(self) -> Array:
        values = self._to_series[:, self._entry == 0]
        mass = self.area[:, None, None] * (transposed(values) @ values)
        return mass + transposed(self._factor) @ self._factor


class UpwindResidual(Residual[UpwindBlock]):
    """Its Jacobian is that for fixed test functions, and its norm that of L²."""

    def __init__(
        self, layout: Layout[CellBlock], scheme: Scheme, edges: Sequence[EdgeBlock] = ()
    ) -> None:
        self.edges, self.ncells = edges, len(layout.geometry.cells)
        self.blocks = [UpwindBlock(b, layout.component, scheme) for b in blocks_of(layout, scheme)]
        self._nothing = csr_matrix((layout.count, layout.count))
        self.gram = CellMatrices(
            self.blocks, [b.gram() for b in self.blocks], self._nothing
        ).tocsr()
        #: In a time step, the rate times the unknowns of the past. The mass is stabilised by the
        #: change alone, or short steps would pile up an error.
        self.past: Array | None = None

    def move_to(self, operator: Operator, u: Array) -> None:
        super().move_to(operator, u)
        for block in self.edges:
            block.move_to(partial(operator, ON_EDGES), u)

    def follow(self) -> None:
        """Let the test functions suit the controls at the present iterate."""
        for block, best in self.pairs:
            block.follow(best.going_on.row)
        for edges in self.edges:
            edges.follow()

    def vector(self) -> Array:
        pairs = self.pairs
        inside = self._summed([block.tested(best.value) for block, best in pairs])
        return inside + self.stabilisation() + self.on_edges(self.edges)

    def on_edges(self, edges: Sequence[EdgeBlock]) -> Array:
        return scattered([b.numbers for b in edges], [b.vector() for b in edges], len(self.at))

    def jacobian(self, added: csr_matrix | None = None) -> CellMatrices:
        pairs = self.pairs
        local = [b.matrices(best.row) for b, best in pairs] + [b.matrices() for b in self.edges]
        return CellMatrices(
            [*self.blocks, *self.edges], local, self._nothing if added is None else added
        )

    def stabilisation(self) -> Array:
        local = [block.stabilisation(self.at) for block in self.blocks]
        if self.past is not None:
            local = [
                a - b.stabilisation_of_mass(self.past)
                for a, b in zip(local, self.blocks, strict=True)
            ]
        return self._summed(local)

    def doubtful_terms(self) -> list[Array]:
        pairs = list(self.pairs)
        return [
            _PER_STABILISATION * self.stabilisation(),
            _PER_UPWINDING * self._summed([b.tested(best.value, first=1) for b, best in pairs]),
            _PER_CARRIED * self._summed([b.tested(b.carried(best)) for b, best in pairs]),
        ]

    @cached_property
    def noise(self) -> csr_matrix:
        return CellMatrices(self.blocks, [b.noise() for b in self.blocks], self._nothing).tocsr()

    def stabilisation_matrix(self) -> csr_matrix:
        local = [block.stabilisation_matrices() for block in self.blocks]
        return CellMatrices(self.blocks, local, self._nothing).tocsr()
