"""Newton's method for a scheme on a basis, with any pointwise operator and boundary data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._extras import progress_bar
from ..._warnings import Finding
from ...assembly.blocks import Block, CellBlock
from ...assembly.layout import Layout, layout_of
from ...mesh.core.arcs import Corners
from ...solvers import newton
from ...solvers.communicator import Communicator
from ...solvers.direct import Factorise
from ...solvers.factorisation import Factoriser
from ...solvers.linear import LinearSolver
from ...solvers.newton import ConvergenceError, NewtonResult, StepCallback, Steps
from ...solvers.ordering import dissection_keys
from ...solvers.rank_dofs import RankDofs
from ..controls.pointwise import Linearisation
from ..problems.hjb import Problem
from ..schemes.boundary_discretisation import BoundaryDiscretisation
from ..schemes.cordes import CordesResidual
from ..schemes.jacobian import Jacobian
from ..schemes.residual import ON_EDGES, AnyResidual, KnownJets, Operator
from ..schemes.scheme import Scheme
from ..solution.value_function import ValueFunction

#: With a smaller margin of the Cordes condition, the Jacobian is far from its symmetric part.
_AMPLE_MARGIN = 0.05


@dataclass(frozen=True)
class Options:
    """Every solver takes these; :func:`solve_hjb` explains them."""

    corners: Corners = None
    tol: float = newton.DEFAULT_TOLERANCE
    max_iterations: int = newton.DEFAULT_STEPS
    callback: StepCallback | None = None
    progress: bool = False
    solver: Factorise | None = None
    #: Called after each step. Unlike the user's callback, it leaves the coefficients alone.
    on_step: Callable[[], None] | None = None


@dataclass(frozen=True, eq=False)
class Start:
    """An iteration begins at ``u``."""

    u: Array
    guess: KnownJets | None = None  #: a function whose controls the first step takes
    has_no_guess: bool = False  #: whether neither of those says anything of the controls
    is_near: bool = False  #: whether the last solve was of nearly the same equation


class PolicyIteration:
    """This solves a scheme's equation by Newton's method, which is Howard's policy iteration.

    The class itself serves the Cordes schemes. Successive solves share the projections and, while
    it pays, one factorisation.
    """

    def __init__(
        self,
        basis: CellBasis,
        scheme: Scheme,
        problem: Problem,
        options: Options,
        communicator: Communicator,
    ) -> None:
        self.basis, self.scheme = basis, scheme
        self.options, self.communicator = options, communicator
        #: F, without what a time step or an obstacle adds.
        self.hamiltonian = scheme.operator(problem, layout_of(basis).geometry)
        self.findings: list[Finding] = []  #: of the last solve
        cells = communicator.own_cells(layout_of(basis).geometry)
        limits = options.tol, options.max_iterations
        communicator.require_alike("elements or settings", (repr(basis.elem), scheme.name, limits))
        #: The cells of this rank.
        self.layout = layout_of(basis if cells is None else basis.with_elements(cells))
        self.boundary = boundary = self._boundary_for(problem)
        self.rank_dofs = RankDofs(basis.N, None if cells is None else self._held(), communicator)
        self.residual = self._residual()
        keys = self._elimination_keys() if cells is None else None
        self.linear = LinearSolver(
            Factoriser(boundary.constraint.free, self.rank_dofs, keys, options.solver),
            self.residual.gram,
            communicator,
            is_mass=scheme.is_upwind,
            are_coercive=scheme.epsilon >= _AMPLE_MARGIN,
        )
        self._weights = boundary.weights

    @property
    def is_linear(self) -> bool:
        return self.hamiltonian.is_linear and self.boundary.problem.obstacle is None

    def _held(self) -> Array:
        """Return the unknowns of this rank's cells. Rank 0 also has those along the boundary."""
        layout, blocks = self.layout, list[Block](self.layout.blocks)
        if self.communicator.rank == 0:
            blocks += [Block(*batch) for batch in layout.batches(self.boundary.sides.whole.cells)]
        numbers = [block.twin().numbers(layout.component).ravel() for block in blocks]
        return np.unique(np.concatenate([np.empty(0, dtype=np.int32), *numbers]))

    @property
    def _held_layout(self) -> Layout[CellBlock]:
        """Return the layout with the numbers that the unknowns have on this rank."""
        if self.rank_dofs.numbers is None:
            return self.layout
        nodal, facet, interior = map(self.rank_dofs.places, self.layout.component.tables)
        component = replace(self.layout.component, tables=(nodal, facet, interior))
        return replace(self.layout, components=[component], count=self.rank_dofs.count)

    def _boundary_for(self, problem: Problem) -> BoundaryDiscretisation:
        names, corners = self.basis.mesh.boundaries, self.options.corners
        return BoundaryDiscretisation(problem, layout_of(self.basis), self.scheme, corners, names)

    def with_obstacle(self, operator: Operator) -> Operator:
        """Return the operator that also chooses whether to stop, if there is an obstacle."""
        stopping, blocks = self.boundary.stopping, self.residual.blocks

        def either(number: int, x: Array, jets: Array) -> Linearisation:
            best = operator(number, x, jets)
            return best if number == ON_EDGES else stopping(best, x, jets, blocks[number].gauge)

        return either

    def _residual(self) -> AnyResidual:
        curvature = self._on_rank_zero(self.rank_dofs.within(self.boundary.curvature))
        return CordesResidual(self._held_layout, self.scheme, self.boundary.weights, curvature)

    def _on_rank_zero(self, term: Any) -> Any:
        """Return a term on the boundary, or zero on the other ranks, since their parts add up."""
        return term if self.communicator.rank == 0 else 0 * term

    def adapt_to(self, problem: Problem) -> bool:
        """Take the data of another problem, and tell whether that was possible.

        Its singular points and its free unknowns must be the same.
        """
        boundary = self._boundary_for(problem)
        if not np.allclose(boundary.weights.facets, self._weights.facets, rtol=1e-3, atol=0):
            return False
        old, new = self.boundary.constraint.free, boundary.constraint.free
        if old.shape != new.shape or (old != new).nnz:
            return False
        boundary.weights, self.boundary = self._weights, boundary
        self.hamiltonian = self.scheme.operator(problem, self.layout.geometry)
        return True

    def _elimination_keys(self) -> Array:
        unknowns = [(block.cells, block.numbers) for block in self.residual.blocks]
        keys = dissection_keys(*self.layout.geometry.bounding_boxes(), unknowns, self.basis.N)
        if (seams := self.boundary.seams) is not None:  # they join the two halves of the mesh
            keys[seams.matrix.indices] = keys.max() + 1
        return keys

    def solve(
        self, operator: Operator, start: Start, earlier: NewtonResult | None = None
    ) -> NewtonResult:
        """Find a zero of the scheme's residual, and count the steps on from an ``earlier`` solve.

        The start and the result are whole vectors. In between, a rank has only its own unknowns.
        """
        options, whole = self.options, self.rank_dofs.whole
        initial = self.rank_dofs.of(self.boundary.constraint.nearest(start.u))
        self._data = self._on_rank_zero(self.rank_dofs.of(self.boundary.data))

        def report(number: int, u: Array, norm: float) -> None:
            u = whole(u)
            if options.callback is not None:
                options.callback(number, u, norm)
            if options.on_step is not None:
                options.on_step()

        history = [] if earlier is None else list(earlier.history)
        is_heard = options.callback is not None or options.on_step is not None
        callback = report if any(self.communicator.gathered(is_heard)) else None
        with progress_bar(options.progress and self.communicator.rank == 0, "Newton") as bar:
            steps = Steps(options.tol, options.max_iterations, callback, bar, history)
            self.findings = steps.findings
            try:
                result = self._iterate(operator, initial, start, steps)
            except ConvergenceError as error:
                if self.rank_dofs.numbers is None:
                    raise
                last = replace(error.solution, u=whole(error.u))
                raise ConvergenceError(str(error), last) from None
        return replace(result, u=whole(result.u))

    def _iterate(
        self, operator: Operator, initial: Array, start: Start, steps: Steps
    ) -> NewtonResult:
        def laplacian(number: int, x: Array, jets: Array) -> Linearisation:
            row = np.broadcast_to(self.scheme.test[:, None], jets.shape)
            return replace(operator(number, x, jets).continuation, row=row)

        # Zero says nothing of the controls. A step with the Laplacian saves two or three.
        first = laplacian if start.has_no_guess and not self.hamiltonian.is_finite else operator

        def residual(u: Array) -> Array:
            if u is initial:
                self.residual.move_to(first, u, start.guess)
            else:
                self.residual.move_to(operator, u)
            return self._vector()

        is_approximate = first is laplacian or start.guess is not None
        return newton.iterate(residual, self._jacobian, initial, self.linear, steps, is_approximate)

    def _jacobian(self, u: Array) -> Jacobian:
        return self.residual.jacobian()

    def _vector(self) -> Array:
        return self.residual.vector() + self._data

    def norm(self, whole: Array) -> float:
        return self.linear.norm(self.rank_dofs.of(whole))

    def cell_means(self, fields: Iterable[Array]) -> Array:
        """Return the mean of a field's absolute value on every cell, from its values by block."""
        return self.communicator.sum(self.residual.cell_means(fields))

    def sizes(self) -> Array:
        """Return the mean of |u| on each cell, for the present iterate."""
        return self.cell_means(block.values(self.residual.at) for block in self.residual.blocks)

    def found_zero(self, result: NewtonResult, room: float) -> bool:
        """Tell whether a result is only rounding, and its bounds leave no more ``room``."""
        rounding = 1e-11 * sum(result.history[:1])
        return self.norm(result.u) <= rounding and room <= 1e3 * rounding

    def responses(self, loads: Sequence[Array]) -> list[Array]:
        """Return about how much the last solution would change without each of these terms."""
        return [self.linear.estimate(load) for load in loads]

    def function(self, u: Array, timed: bool = False) -> ValueFunction:
        problem, corners = self.boundary.problem, self.boundary.corners
        return ValueFunction(
            problem, self.basis, u, self.scheme, corners, timed, self.communicator, self.layout
        )
