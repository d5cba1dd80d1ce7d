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

#: Stopping must gain this share of the range of u to count. Where u = ψ also solves the equation
#: without the obstacle, as it does far out of the money, nothing binds.
_LEAST_GAIN = 1e-4


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """This is the inside of a :class:`Solution`, for code that estimates, draws or saves it."""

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
        """Return the function that takes points and their cells to the jets there."""
        return self.jets_on(self.layout)

    def jets_on(self, layout: Layout[CellBlock]) -> Piecewise:
        layout = self.seen(layout)
        return Piecewise(layout.geometry, layout.blocks, layout.component, self.u, DERIVATIVES)

    def at(self, x: Array, anywhere: bool = False) -> Array:
        """Return the jets at points ``(2, n)``; with ``anywhere`` also outside the mesh."""
        return self.jets(x, Locator.of(self.layout.geometry)(x, anywhere))

    def residual(self, block: BlockSeries) -> Linearisation:
        """Return the stationary equation's residual, with any obstacle, at a block's points."""
        jets = block.jets(block.series(self.u))
        best = self.operator(block.x, jets)
        best = replace(best, value=best.value - (self.constant or 0))
        return Stopping.of(self.problem, self.scheme)(best, block.x, jets, block.gauge)

    def gain_of_stopping(self, x: Array) -> Array:
        """Return a number for each point ``(2, n)`` that is positive where the obstacle binds."""
        stopping, geometry = Stopping.of(self.problem, self.scheme), self.layout.geometry
        if stopping.obstacle is None:
            return np.full(self.at(x).shape[1:], -1.0)
        cells = Locator.of(geometry)(x)
        jets = self.jets(x, cells)
        best = replace(self.scheme, name="upwind").operator(self.problem, geometry)(x, jets)
        strength = stopping.strength(best.row, self._gauges[:, cells, None])
        loss = -stopping.sign * (best.value - (0 if self.rise is None else self.rise(x)))
        gap = stopping.sign * (jets[0] - stopping.values(x))
        spread = np.ptp(self.u[self.basis.nodal_dofs[0]])
        least = _LEAST_GAIN * spread * total_rate(best.row, domain_gauge(geometry))
        return np.minimum(loss - strength * gap, loss - least) / (strength + 1e-300)

    @cached_property
    def _gauges(self) -> Array:
        return cell_gauges(self.layout, self.layout.element.k)

    def controls(self, x: Array) -> tuple[Array, ...]:
        """Return each player's best control at points ``(2, n)``."""
        best = self.operator(x, self.at(x))
        best.require_bounded(x)
        return best.controls
