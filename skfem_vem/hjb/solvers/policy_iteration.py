"""Newton's method for a scheme on a basis, with any pointwise operator and boundary data."""

from dataclasses import dataclass

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ...assembly.layout import layout_of
from ...mesh.core.arcs import Corners
from ...solvers import newton
from ...solvers.communicator import Communicator
from ...solvers.direct import Factorise
from ...solvers.linear import LinearSolver
from ...solvers.newton import NewtonResult, StepCallback
from ...solvers.ordering import dissection_keys
from ..problems.hjb import Problem
from ..schemes.residual import Operator, Residual
from ..schemes.scheme import Scheme
from ..schemes.setting import Setting
from ..solution.value_function import ValueFunction


@dataclass(frozen=True)
class Options:
    """What every solver takes; see :func:`solve_hjb`."""

    corners: Corners = None
    tol: float = newton.DEFAULT_TOLERANCE
    max_iterations: int = newton.DEFAULT_STEPS
    callback: StepCallback | None = None
    progress: bool = False
    solver: Factorise | None = None


class PolicyIteration:
    """Successive solves share the projections and, while it pays, one factorisation."""

    def __init__(
        self,
        basis: CellBasis,
        scheme: Scheme,
        problem: Problem,
        options: Options,
        communicator: Communicator,
    ) -> None:
        self.basis, self.scheme = basis, scheme
        self._options, self._communicator = options, communicator
        cells = communicator.own_cells(layout_of(basis).geometry)
        #: The cells of this rank.
        self.layout = layout_of(basis if cells is None else basis.with_elements(cells))
        self.setting = setting = Setting(problem, layout_of(basis), scheme, options.corners)
        free = setting.constraint.free
        # Boundary terms are few, and are left to one rank.
        curvature = setting.curvature * (communicator.rank == 0)
        self.residual = Residual(self.layout, scheme, setting.weights, curvature)
        keys = self._elimination_keys() if cells is None else None
        self._linear = LinearSolver(free, self.residual.gram, options.solver, keys, communicator)
        self._weights = setting.weights

    def adapt_to(self, problem: Problem) -> bool:
        """Take the boundary values of another problem, if its singular points are the same."""
        setting = Setting(problem, layout_of(self.basis), self.scheme, self._options.corners)
        if not np.allclose(setting.weights.facets, self._weights.facets, rtol=1e-3, atol=0):
            return False
        setting.weights, self.setting = self._weights, setting
        return True

    def _elimination_keys(self) -> Array:
        geometry, component = self.layout.geometry, self.layout.component
        corners = np.minimum.reduceat(
            geometry.p[:, geometry.cells.vertices], geometry.cells.starts, 1
        )
        unknowns = [(block.batch.cells, block.numbers(component)) for block in self.layout.blocks]
        return dissection_keys(corners, unknowns, self.basis.N)

    def solve(
        self,
        operator: Operator,
        initial: Array,
        first: Operator | None = None,
    ) -> NewtonResult:
        """``first`` replaces the operator in one step."""
        residual, communicator, options = self.residual, self._communicator, self._options
        start = self.setting.constraint.nearest(initial)

        def with_data(u: Array) -> Array:
            chosen = first if first is not None and u is start else operator
            return communicator.sum(residual(chosen, u)) + self.setting.data

        return newton.iterate(
            with_data,
            lambda u: residual.jacobian(),
            start,
            self._linear,
            options.tol,
            options.max_iterations,
            options.callback,
            options.progress and communicator.rank == 0,
            approximate_first=first is not None,
        )

    def function(self, problem: Problem, u: Array, timed: bool = False) -> ValueFunction:
        corners = self.setting.corners
        return ValueFunction(
            problem, self.basis, u, self.scheme, corners, timed, self._communicator, self.layout
        )
