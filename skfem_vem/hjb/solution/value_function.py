"""What defines a solution, and what follows from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ...assembly.blocks import CellBlock, View
from ...assembly.components import DERIVATIVES
from ...assembly.layout import Layout, layout_of
from ...assembly.points import Piecewise
from ...mesh.core.locate import Locator
from ...solvers.communicator import Communicator
from ..controls.pointwise import Linearisation, Pointwise
from ..problems.hjb import Problem
from ..schemes.boundary_discretisation import BoundaryDiscretisation
from ..schemes.rates import cell_gauges, domain_gauge, total_rate
from ..schemes.scheme import Scheme
from ..schemes.series import BlockSeries
from ..schemes.stopping import Stopping


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The inside of a :class:`Solution`, for the code that estimates, draws or saves it."""

    problem: Problem
    basis: CellBasis
    u: Array
    scheme: Scheme
    corners: Array  #: the boundary vertices that were taken for corners
    timed: bool = False  #: whether it is one step of a time-dependent solve
    communicator: Communicator = Communicator()
    share: Layout[CellBlock] | None = None  #: the cells of this rank, after a solve on several
    constant: float | None = None  #: what F equals, for an ergodic problem
    rise: Callable[[Array], Array] | None = None  #: takes points to what F equals in a time step

    @cached_property
    def layout(self) -> Layout[CellBlock]:
        return self.seen(layout_of(self.basis))

    def seen(self, layout: Layout[CellBlock]) -> Layout[CellBlock]:
        return layout.seen_as(View(stabilised=False, metric=self.scheme.metric))

    @cached_property
    def operator(self) -> Pointwise:
        # The γ of a time step depends on its length, which the feedback must not.
        scheme = replace(self.scheme, name="upwind") if self.timed else self.scheme
        return scheme.operator(self.problem, self.layout.geometry)

    @cached_property
    def boundary(self) -> BoundaryDiscretisation:
        return BoundaryDiscretisation(
            self.problem, self.layout, self.scheme, self.corners, self.basis.mesh.boundaries
        )

    @cached_property
    def jets(self) -> Piecewise:
        """Takes points and their cells to the jets there."""
        return self.jets_on(self.layout)

    def jets_on(self, layout: Layout[CellBlock]) -> Piecewise:
        layout = self.seen(layout)
        return Piecewise(layout.geometry, layout.blocks, layout.component, self.u, DERIVATIVES)

    def at(self, x: Array, anywhere: bool = False) -> Array:
        """The jets at points ``(2, n)``; with ``anywhere`` also outside the mesh."""
        return self.jets(x, Locator.of(self.layout.geometry)(x, anywhere))

    def residual(self, block: BlockSeries) -> Linearisation:
        """Of the whole stationary equation, at a block's points."""
        jets = block.jets(block.series(self.u))
        best = self.operator(block.x, jets)
        best = replace(best, value=best.value - (self.constant or 0))
        return Stopping.of(self.problem, self.scheme)(best, block.x, jets, block.gauge)

    def gain_of_stopping(self, x: Array) -> Array:
        """At points ``(2, n)``; it is positive where the obstacle binds."""
        stopping, geometry = Stopping.of(self.problem, self.scheme), self.layout.geometry
        if stopping.obstacle is None:
            return np.full(self.at(x).shape[1:], -1.0)
        jets = self.jets(x, cells := Locator.of(geometry)(x))
        best = replace(self.scheme, name="upwind").operator(self.problem, geometry)(x, jets)
        strength = stopping.strength(best.row, self._gauges[:, cells, None])
        loss = -stopping.sign * (best.value - (0 if self.rise is None else self.rise(x)))
        gap = stopping.sign * (jets[0] - stopping.values(x))
        # Where u = ψ solves the equation for going on too, as far out of the money, nothing binds.
        least = (
            1e-4
            * np.ptp(self.u[self.basis.nodal_dofs[0]])
            * total_rate(best.row, domain_gauge(geometry))
        )
        return np.minimum(loss - strength * gap, loss - least) / (strength + 1e-300)

    @cached_property
    def _gauges(self) -> Array:
        return cell_gauges(self.layout, self.layout.element.k)

    def controls(self, x: Array) -> tuple[Array, ...]:
        """Each player's best control at points ``(2, n)``."""
        best = self.operator(x, self.at(x))
        best.require_bounded(x)
        return best.controls
