"""What defines a scheme, and the constant parts of the form of the two Cordes schemes.

With L_λ v = Δv - λ v and B(u, v) = D²u : D²v + 2λ ∇u · ∇v + λ² u v, both taken in the scheme's
metric, the discrete equation is

    ∫ F[u] (w L_λ v - κ v) + θ ∫ w (B(u, v) - L_λ u L_λ v) + w stabilisation + edge terms = 0.

Without singular points w is 1 and κ is 0.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._stored import State, Stored
from ...assembly.blocks import View
from ...element import stabilisation
from ...element.metric import EUCLIDEAN, Metric
from ...element.polynomials import dimension
from ...element.projections import Projections
from ...mesh.core.geometry import Geometry
from ..controls.operators import operator_of
from ..controls.pointwise import Pointwise
from ..problems.hjb import Problem


@dataclass(frozen=True)
class Scheme(Stored, stored_as="hjb.Scheme"):
    """A scheme is the choice of test function and stabilisation, with their parameters."""

    name: str
    lam: float
    metric: Metric = EUCLIDEAN
    epsilon: float = 0.0  #: the margin of the Cordes condition, on which the test function counts
    least_rate: float = 0.0  #: keeps the upwind scheme's weight bounded where L vanishes
    #: Whether the upwind scheme has weak terms for u = g and for Free sides. A solution keeps this,
    #: as its error indicators and further time steps must use the same discrete equation.
    is_weak: bool = False
    is_ergodic: bool = False  #: whether F equals an unknown constant, and not zero

    def _restore(self, state: State) -> None:
        # Earlier releases had a flag of its own for the terms on Free sides.
        is_weak = state.pop("cuts_off", False) or state.get("is_weak", False)
        super()._restore(state | {"is_weak": is_weak})

    @property
    def is_upwind(self) -> bool:
        return self.name == "upwind"

    def operator(self, problem: Problem, geometry: Geometry, reaction: float = 0.0) -> Pointwise:
        """Return F, with ``reaction`` added to c. Only the Cordes schemes have the factor γ."""
        lam = None if self.is_upwind else self.lam
        return operator_of(problem, lam, reaction, self.metric, geometry.extents)

    @property
    def is_weighted(self) -> bool:
        """Tell whether the scheme treats singular points, which the published one does not."""
        return self.name != "published"

    def view(self, k: int) -> View:
        """Return the projections that stand for a function of degree k."""
        return View(False, k - 2 if self.name == "published" else None, metric=self.metric)

    def stabilisation_factor(self, space: Projections) -> Array:
        """Return for each cell the matrix S such that SᵀS is a Cordes scheme's stabilisation."""
        if self.name == "published":
            h = space.batch.diameter
            return stabilisation.classical(space, h**-2 + 2 * self.lam + (self.lam * h) ** 2)
        # These are what the round cell's energies of first and second order become in the metric.
        stretching = sum(self.metric.product(row, row) for row in space.polynomials.to_round) / 2
        bending = 2 * stretching**2 - 1
        # The full energy of bending across a thin cell would lock a solution that varies along it.
        scale = np.maximum(np.sqrt(bending), bending / 10)
        # The paper's λ² h² locks wherever λ is far above c over the diffusion, and it piles up an
        # error over short time steps.
        floor = 0.75 / space.batch.area + 4 * self.lam * stretching / scale
        if space.element.nodal_dofs == 1:
            # Without vertex gradients that is too soft, most of all on triangles.
            floor = 16 * floor
            if space.batch.n == 3:
                scale = 4 * scale
        factor = stabilisation.diagonal(space, floor, self.metric)
        return np.sqrt(scale)[:, None, None] * factor

    def flux(self, space: Projections, shares: Array) -> list[Array]:
        """Return the flux through a cell's edges, which is minus the integral of the correction.

        The edges count with the ``shares`` ``(ncells, n)``. For each of the last entries of u's
        jet, the result has the functionals ``(ncells, m, size)`` of v that multiply its
        coefficients.
        """
        dofs, k = space.dofs, space.element.k
        area = space.batch.area[:, None, None, None] * shares[:, None, :, None]
        along_x, along_y = area * space.flux(k - 2)
        (nx_vx, ny_vx), (nx_vy, ny_vy) = (
            [dofs.gradient_trace(weights, axis) for weights in (along_x, along_y)]
            for axis in (0, 1)
        )
        second = [ny_vy, -nx_vy - ny_vx, nx_vx]
        if not self.lam:
            return second
        conormal = -self.lam * np.tensordot(self.metric.matrix, area * space.flux(k), 1)
        value = dofs.gradient_trace(conormal[0], 0) + dofs.gradient_trace(conormal[1], 1)
        most = k - 2 if self.name == "published" else k
        return [
            value[:, : dimension(most)],
            *(dofs.trace(weights[:, : dimension(min(most, k - 1))]) for weights in conormal),
            *second,
        ]

    @property
    def test(self) -> Array:
        """Return the factors of a jet's entries in L_λ."""
        return np.array([-self.lam, 0, 0, 1, 0, 1]) @ self.metric.of_jets

    @property
    def inner(self) -> Array:
        """Return B as a matrix between two jets."""
        to_metric = self.metric.of_jets
        return to_metric.T * [self.lam**2, 2 * self.lam, 2 * self.lam, 1, 2, 1] @ to_metric

    @property
    def correction(self) -> Array:
        """Return B - L_λ L_λ as a matrix between two jets.

        It integrates to zero for smooth functions that vanish on the boundary of a polygon.
        """
        return self.inner - np.outer(self.test, self.test)
