"""The solvers for stationary problems."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array
from ..._callbacks import Callback
from ...assembly.basis import Basis
from ...assembly.layout import layout_of
from ...mesh.core.arcs import Corners
from ...mesh.core.locate import Locator
from ...solvers.communicator import Communicator
from ...solvers.direct import Factorise
from ...solvers.newton import (
    DEFAULT_STEPS,
    DEFAULT_TOLERANCE,
    ConvergenceError,
    NewtonResult,
    StepCallback,
)
from ...solvers.petsc import PetscCommunicator
from ..controls.cordes import Cordes, warn_of_failure
from ..controls.operators import operator_of
from ..controls.pointwise import Linearisation, Pointwise
from ..problems.coefficients import SingularDiffusion
from ..problems.hjb import Problem
from ..problems.linear import LinearProblem, with_one_control
from ..problems.monge_ampere import MongeAmpereProblem
from ..schemes.checks import check_controls, cordes_in_use, require_bounded, require_h2
from ..schemes.choice import choose_scheme, upwind_scheme
from ..schemes.scheme import Scheme
from ..solution.solution import Solution, function_of
from .bounds import bounds_of, require_within
from .coarse import coarse_mesh
from .doubt import Doubt, advice, doubt_of
from .policy_iteration import Options, PolicyIteration, Start
from .upwind_iteration import iteration_type


def solve_hjb(
    problem: Problem,
    basis: CellBasis,
    scheme: str = "auto",
    *,
    initial: Solution | ArrayLike | None = None,
    corners: Corners = None,
    tol: float = DEFAULT_TOLERANCE,
    max_iterations: int = DEFAULT_STEPS,
    callback: StepCallback | None = None,
    progress: bool = False,
    solver: Factorise | None = None,
    comm: object = None,
) -> Solution:
    """Solve a stationary problem, or raise :class:`ConvergenceError`.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem, IsaacsProblem or MongeAmpereProblem
        The equation.
    basis : Basis
        Over ``ElementVemC1`` or ``ElementVemC0NC``, on the whole mesh.
    scheme : str
        ``"auto"`` takes ``"diagonal"``, a Cordes scheme, where that is proved and accurate, and
        else ``"upwind"``. ``"published"`` is the Cordes scheme as in the paper.
    initial : (N,) or Solution, optional
        A starting guess: unknowns, or a solution on any mesh of the domain. By default it
        is zero or, for a large problem, the solution on a much coarser mesh.
    corners : indices (n,), points (2, n), test of x or "all", optional
        The boundary vertices that do not lie on a curve, as for
        :func:`skfem_vem.dirichlet`.
    tol : float
        The iteration stops at a step below this times the iterate, or at the level of
        rounding.
    max_iterations : int
        The most steps.
    callback : function, optional
        Gets the number of each step, the unknowns ``(N,)`` and the norm of the step.
    progress : bool
        Whether to show a bar; it needs the extra ``progress``.
    solver : function, optional
        Takes a sparse matrix to a function that solves with it.
    comm : MPI communicator, optional
        Its ranks all make this call and share the work.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> solution = solve_hjb(examples.example2().problem, basis)
    >>> print(f"{solution([0.5, 0.5]):.2f}")
    1.28
    """
    options = Options(corners, tol, max_iterations, callback, progress, solver)
    with Communicator() if comm is None else PetscCommunicator(comm) as communicator:
        require_h2(basis)
        geometry = layout_of(basis).geometry
        chosen, cordes = choose_scheme(scheme, problem, geometry)
        if not (cordes.holds or chosen.is_upwind):
            warn_of_failure(cordes)
        stage = _Solve(problem, basis, chosen, cordes, options, communicator)
        try:
            return stage.checked(initial, may_change=scheme == "auto")
        except _Unsuited:
            stage = replace(stage, scheme=upwind_scheme(problem, geometry))
        return stage.checked(initial, may_change=False)


class _Unsuited(Exception):
    """The first look at the coefficients missed what rules out a Cordes scheme."""


@dataclass
class _Solve:
    problem: Problem
    basis: CellBasis
    scheme: Scheme
    cordes: Cordes
    options: Options
    communicator: Communicator

    @cached_property
    def _hamiltonian(self) -> Pointwise:
        return operator_of(self.problem, self.scheme.scaling, metric=self.scheme.metric)

    def _iteration(self) -> PolicyIteration:
        kind = iteration_type(self.scheme.is_upwind)
        return kind(self.basis, self.scheme, self.problem, self.options, self.communicator)

    def _operator(self, number: int, x: Array, jets: Array) -> Linearisation:
        return self._hamiltonian(x, jets)

    def _solution(self, iteration: PolicyIteration, result: NewtonResult) -> Solution:
        return Solution(iteration.function(self.problem, result.u), result, self.cordes)

    def checked(self, initial: Solution | ArrayLike | None, may_change: bool) -> Solution:
        may_change &= not (self.scheme.is_upwind or isinstance(self.problem, MongeAmpereProblem))
        try:
            guess = self._coarse() if initial is None else initial
            iteration = self._iteration()
            iteration.setting.check()
            result, doubt = self._converged(
                iteration, _beginning(iteration, self._hamiltonian, guess)
            )
        except SingularDiffusion:
            if may_change:
                raise _Unsuited from None
            raise
        except ConvergenceError as error:
            if may_change and not self._recheck(iteration):
                raise _Unsuited from None
            require_bounded(iteration.residual)
            iteration.setting.check_corners(None)
            last = self._solution(iteration, error.solution)
            raise ConvergenceError(f"{error} {advice(self.scheme)}", last) from None
        held = self.cordes.holds
        if not self.scheme.is_upwind and not self._recheck(iteration):
            if may_change:
                raise _Unsuited
            if held:
                warn_of_failure(self.cordes)
        check_controls(self._hamiltonian, iteration.residual)
        iteration.setting.check_corners(result.u)
        if doubt is not None:
            doubt.warn()
        return self._solution(iteration, result)

    def _recheck(self, iteration: PolicyIteration) -> bool:
        self.cordes = cordes_in_use(self.cordes, iteration.residual, self.communicator)
        return self.cordes.holds

    def _converged(
        self, iteration: PolicyIteration, start: Start
    ) -> tuple[NewtonResult, Doubt | None]:
        result = iteration.solve(self._operator, start)
        if iteration.found_zero(result):
            return result, None
        bounds = bounds_of(iteration)
        require_within(bounds, iteration, result)
        return result, doubt_of(iteration, result.u, bounds)

    def _coarse(self) -> Solution | None:
        """The solution on a much coarser mesh, if that is worth having."""
        if self._hamiltonian.is_linear or not (mesh := coarse_mesh(layout_of(self.basis))):
            return None
        rough = Options(tol=1e-4, max_iterations=60 if self.scheme.is_upwind else 30)
        stage = replace(self, basis=Basis(mesh, self.basis.elem), options=rough)
        guess, iteration = stage._coarse(), stage._iteration()
        try:
            result = iteration.solve(
                self._operator, _beginning(iteration, self._hamiltonian, guess)
            )
        except ConvergenceError:
            return None
        return stage._solution(iteration, result)


def _beginning(
    iteration: PolicyIteration, hamiltonian: Pointwise, initial: Solution | ArrayLike | None
) -> Start:
    start = Start(
        iteration.basis.zeros(),
        has_few_controls=hamiltonian.is_finite,
        is_linear=hamiltonian.is_linear,
    )
    if not isinstance(initial, Solution):
        u = start.u if initial is None else np.asarray(initial, dtype=float)
        return replace(start, u=u, is_blind=not u.any())
    # Interpolation would turn the jumps between its cells into spikes in the Hessian.
    # Its controls carry over without those.
    layout, known = iteration.layout, function_of(initial)
    inner_points = layout.geometry.inner_points[:, layout.cells]
    hosts = Locator.of(known.layout.geometry)(inner_points, anywhere=True)

    def frozen(number: int, x: Array, jets: Array) -> Linearisation:
        rows = layout.blocks[number].rows
        guess = known.jets(x.reshape(2, len(rows), -1), hosts[rows]).reshape(6, -1)
        return hamiltonian(x, guess).at(jets - guess)

    return replace(start, operator=frozen)


def solve_nondivergence(
    basis: CellBasis,
    A: Callback,
    f: Callback,
    b: Callback = None,
    c: Callback = None,
    g: Callback = None,
    lam: float | None = None,
    **options: Any,
) -> Solution:
    """Solve A : D²u + b · ∇u - c u = f with u = g on the boundary.

    Parameters
    ----------
    basis : Basis
        Over ``ElementVemC1`` or ``ElementVemC0NC``, on the whole mesh.
    A : function or constant
        Takes points ``x`` ``(2, ...)`` to the diffusion ``(2, 2, ...)``, which must be
        positive semidefinite.
    f : function or constant
        The same for the load ``(...)``.
    b : function or constant, optional
        The same for the drift ``(2, ...)``.
    c : function or constant, optional
        The same for the discount rate ``(...)``.
    g : function or constant, optional
        Takes ``x`` to the boundary values ``(...)``.
    lam : float, optional
        The λ of the Cordes condition; by default the best one is found.
    options
        Go to :func:`solve_hjb`.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import solve_nondivergence
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> print(f"{solve_nondivergence(basis, np.eye(2), -1)([0.5, 0.5]):.3f}")
    0.074
    """
    problem = with_one_control(LinearProblem(A, f, b, c, g))
    return solve_hjb(replace(problem, lam=lam), basis, **options)
