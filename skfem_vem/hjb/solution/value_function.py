"""What defines a solution, and what follows from that."""

from dataclasses import dataclass
from functools import cached_property

from skfem import CellBasis

from ..._arrays import Array
from ...assembly.blocks import CellBlock
from ...assembly.boundary import Boundary
from ...assembly.components import DERIVATIVES
from ...assembly.dirichlet import boundary_of
from ...assembly.layout import Layout, layout_of
from ...assembly.points import Piecewise
from ...mesh.core.locate import Locator
from ...solvers.communicator import Communicator
from ..controls.operators import operator_of
from ..controls.pointwise import Pointwise
from ..problems.hjb import Problem
from ..schemes.scheme import Scheme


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

    @property
    def layout(self) -> Layout[CellBlock]:
        return layout_of(self.basis)

    @cached_property
    def operator(self) -> Pointwise:
        # The γ of a time step depends on its length, which the feedback must not.
        return operator_of(self.problem, None if self.timed else self.scheme.lam)

    @cached_property
    def boundary(self) -> Boundary:
        return boundary_of(self.basis, self.problem.g, None, self.corners)

    @cached_property
    def jets(self) -> Piecewise:
        """Takes points and their cells to the jets there."""
        return self.jets_on(self.layout)

    def jets_on(self, layout: Layout[CellBlock]) -> Piecewise:
        return Piecewise(layout.geometry, layout.blocks, layout.component, self.u, DERIVATIVES)

    def at(self, x: Array, anywhere: bool = False) -> Array:
        """The jets at points ``(2, n)``; with ``anywhere`` also outside the mesh."""
        return self.jets(x, Locator.of(self.layout.geometry)(x, anywhere))

    def controls(self, x: Array) -> tuple[Array, ...]:
        """Each player's best control at points ``(2, n)``."""
        return self.operator(x, self.at(x)).controls
