"""A scheme on a basis, ready to be solved for any pointwise operator and boundary data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._callbacks import Callback
from ..assembly.dirichlet import constraint_on, rim_of
from ..solvers import newton
from ..solvers.direct import Factorise
from ..solvers.linear import LinearSolver
from ..solvers.newton import NewtonResult
from ..solvers.ordering import dissection_keys
from ..solvers.team import Team
from .boundary import curvature_matrix, data_vector
from .scheme import Scheme
from .system import Operator, System


@dataclass(frozen=True)
class Options:
    """What every solver takes; see :func:`solve_hjb`."""

    corners: Any = None
    tol: float = newton.DEFAULT_TOLERANCE
    max_iterations: int = newton.DEFAULT_STEPS
    callback: Callable[[int, Array, float], Any] | None = None
    progress: bool = False
    solver: Factorise | None = None


class Equation:
    """Successive solves share the projections and, while it pays, one factorisation."""

    def __init__(
        self, basis: Any, scheme: Scheme, g: Callback, options: Options, team: Team
    ) -> None:
        self.basis, self.scheme, self._options, self._team = basis, scheme, options, team
        cells = team.own_cells(basis._geometry)
        self.own = basis if cells is None else basis.with_elements(cells)
        team.together(self.set_boundary_values, g)
        # Boundary terms are few, and are left to one member of the team.
        curvature = curvature_matrix(self.rim, scheme.lam) * (team.rank == 0)
        self.system = team.together(System, self.own, scheme, curvature)
        keys = self._elimination_keys() if cells is None else None
        self._linear = LinearSolver(
            self._constraint.free, self.system.gram, options.solver, keys, team
        )

    def set_boundary_values(self, g: Callback) -> None:
        self.rim = rim_of(self.basis, g, None, self._options.corners)
        self._constraint = constraint_on(self.rim)
        if np.iscomplexobj(self._constraint.offset):
            raise ValueError("g must be real.")
        self._data = data_vector(self.rim, self.scheme.lam)

    def _elimination_keys(self) -> Array:
        geometry, part = self.basis._geometry, self.basis._parts[0]
        corners = np.minimum.reduceat(
            geometry.p[:, geometry.cells.vertices], geometry.cells.starts, 1
        )
        unknowns = [(block.batch.cells, block.numbers(part)) for block in self.basis._blocks]
        return dissection_keys(corners, unknowns, self.basis.N)

    def solve(
        self,
        operator: Operator,
        initial: Array,
        first: Operator | None = None,
    ) -> NewtonResult:
        """``first`` replaces the operator in one step."""
        system, team, options = self.system, self._team, self._options
        start = self._constraint.nearest(initial)

        def residual(u: Array) -> Array:
            chosen = first if first is not None and u is start else operator
            return team.sum(team.together(system.residual, chosen, u)) + self._data

        def callback(*state: Any) -> None:
            if options.callback is not None:
                options.callback(*state)

        return newton.iterate(
            residual,
            lambda u: system.jacobian(),
            start,
            self._linear,
            options.tol,
            options.max_iterations,
            lambda *state: team.together(callback, *state),
            options.progress and team.rank == 0,
            approximate_first=first is not None,
        )
