"""Newton's method for a scheme on a basis, with any pointwise operator and boundary data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._extras import progress_bar
from ...assembly.layout import layout_of
from ...mesh.core.arcs import Corners
from ...solvers import newton
from ...solvers.communicator import Communicator
from ...solvers.direct import Factorise
from ...solvers.linear import LinearSolver
from ...solvers.newton import NewtonResult, StepCallback, Steps
from ...solvers.ordering import dissection_keys
from ..controls.pointwise import Linearisation
from ..problems.hjb import Problem
from ..schemes.cordes import CordesResidual
from ..schemes.residual import ON_EDGES, AnyResidual, Operator
from ..schemes.scheme import Scheme
from ..schemes.series import CellMatrices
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


@dataclass(frozen=True, eq=False)
class Start:
    """Where an iteration begins, and what is known of its controls."""

    u: Array
    operator: Operator | None = None  #: replaces F in the first step
    is_blind: bool = False  #: whether neither says anything of the controls
    is_near: bool = False  #: whether the last solve was of nearly the same equation
    is_gradual: bool = False  #: whether a quicker way has failed
    has_few_controls: bool = False
    is_linear: bool = False
    history: Sequence[float] = ()  #: the steps that other ways have taken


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
        self._options, self.communicator = options, communicator
        cells = communicator.own_cells(layout_of(basis).geometry)
        #: The cells of this rank.
        self.layout = layout_of(basis if cells is None else basis.with_elements(cells))
        self.setting = setting = self._setting_for(problem)
        free, self.residual = setting.constraint.free, self._residual()
        keys = self._elimination_keys() if cells is None else None
        self.linear = LinearSolver(free, self.residual.gram, options.solver, keys, communicator)
        self._weights = setting.weights

    def _setting_for(self, problem: Problem) -> Setting:
        names, corners = self.basis.mesh.boundaries, self._options.corners
        return Setting(problem, layout_of(self.basis), self.scheme, corners, names)

    def with_obstacle(self, operator: Operator) -> Operator:
        stopping, blocks = self.setting.stopping, self.residual.blocks

        def either(number: int, x: Array, jets: Array) -> Linearisation:
            best = operator(number, x, jets)
            return best if number == ON_EDGES else stopping(best, x, jets, blocks[number].gauge)

        return either

    def _residual(self) -> AnyResidual:
        # Boundary terms are few, and are left to one rank.
        curvature = self.setting.curvature * (self.communicator.rank == 0)
        return CordesResidual(self.layout, self.scheme, self.setting.weights, curvature)

    def adapt_to(self, problem: Problem) -> bool:
        """Take the boundary values of another problem, if its singular points and free unknowns
        are the same."""
        setting = self._setting_for(problem)
        if not np.allclose(setting.weights.facets, self._weights.facets, rtol=1e-3, atol=0):
            return False
        old, new = self.setting.constraint.free, setting.constraint.free
        if old.shape != new.shape or (old != new).nnz:
            return False
        setting.weights, self.setting = self._weights, setting
        return True

    def _elimination_keys(self) -> Array:
        geometry, component = self.layout.geometry, self.layout.component
        corners = np.minimum.reduceat(
            geometry.p[:, geometry.cells.vertices], geometry.cells.starts, 1
        )
        unknowns = [(block.batch.cells, block.numbers(component)) for block in self.layout.blocks]
        keys = dissection_keys(corners, unknowns, self.basis.N)
        if (seams := self.setting.seams) is not None:  # they join the two halves of the mesh
            keys[seams.matrix.indices] = keys.max() + 1
        return keys

    def solve(self, operator: Operator, start: Start) -> NewtonResult:
        options = self._options
        with progress_bar(options.progress and self.communicator.rank == 0, "Newton") as bar:
            steps = Steps(
                options.tol, options.max_iterations, options.callback, bar, list(start.history)
            )
            return self._iterate(operator, self.setting.constraint.nearest(start.u), start, steps)

    def _iterate(
        self, operator: Operator, initial: Array, start: Start, steps: Steps
    ) -> NewtonResult:
        first = start.operator
        if start.is_blind and not start.has_few_controls:

            def first(number: int, x: Array, jets: Array) -> Linearisation:
                # Zero says nothing of the controls. A step with the Laplacian saves two or three.
                row = np.broadcast_to(self.scheme.test[:, None], jets.shape)
                return replace(operator(number, x, jets).going_on, row=row)

        def residual(u: Array) -> Array:
            self.residual.move_to(first if first is not None and u is initial else operator, u)
            return self._vector()

        return newton.iterate(
            residual, self._jacobian, initial, self.linear, steps, first is not None
        )

    def _jacobian(self, u: Array) -> CellMatrices:
        return self.residual.jacobian()

    def _vector(self) -> Array:
        return self.communicator.sum(self.residual.vector()) + self.setting.data

    def cell_means(self, fields: Iterable[Array]) -> Array:
        """Of the absolute values of a field on each block, on all cells."""
        return self.communicator.sum(self.residual.cell_means(fields))

    def sizes(self) -> Array:
        """The mean of |u| on each cell, for the present iterate."""
        return self.cell_means(block.values(self.residual.at) for block in self.residual.blocks)

    def found_zero(self, result: NewtonResult, room: float) -> bool:
        """Whether a result is only the rounding that its first guess left, for data that leave it
        no more ``room`` than that."""
        rounding = 1e-11 * sum(result.history[:1])
        return self.linear.norm(result.u) <= rounding and room <= 1e3 * rounding

    def responses(self, loads: Sequence[Array]) -> list[Array]:
        """About how much the last solution would change without each of these terms."""
        return [self.linear.estimate(self.communicator.sum(load)) for load in loads]

    def function(self, problem: Problem, u: Array, timed: bool = False) -> ValueFunction:
        corners = self.setting.corners
        return ValueFunction(
            problem, self.basis, u, self.scheme, corners, timed, self.communicator, self.layout
        )
