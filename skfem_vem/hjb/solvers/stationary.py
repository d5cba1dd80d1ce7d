"""The solvers for stationary problems."""

from __future__ import annotations

import contextlib
from dataclasses import replace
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
from ...solvers.newton import DEFAULT_STEPS, DEFAULT_TOLERANCE, ConvergenceError, StepCallback
from ...solvers.petsc import PetscCommunicator
from ..controls.cordes import Cordes, warn_of_failure
from ..controls.operators import operator_of
from ..controls.pointwise import Linearisation, Pointwise
from ..problems.hjb import HJBProblem, Problem
from ..schemes.checks import check_controls, require_h2
from ..schemes.choice import choose_scheme
from ..schemes.residual import Operator
from ..schemes.scheme import Scheme
from ..solution.solution import Solution, function_of
from .coarse import coarse_mesh
from .policy_iteration import Options, PolicyIteration


def solve_hjb(
    problem: Problem,
    basis: CellBasis,
    scheme: str = "diagonal",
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
    problem : HJBProblem, IsaacsProblem or MongeAmpereProblem
        The equation.
    basis : Basis
        Over ``ElementVemC1`` or ``ElementVemC0NC``, on the whole mesh.
    scheme : str
        ``"diagonal"`` or, as in the paper, ``"published"``.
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
        chosen, cordes = choose_scheme(scheme, problem, layout_of(basis).geometry)
        if not cordes.holds:
            warn_of_failure(cordes)
        return _solved(problem, basis, chosen, cordes, initial, options, communicator)


def _solved(
    problem: Problem,
    basis: CellBasis,
    scheme: Scheme,
    cordes: Cordes,
    initial: Solution | ArrayLike | None,
    options: Options,
    communicator: Communicator,
    checked: bool = True,
) -> Solution:
    hamiltonian = operator_of(problem, scheme.lam, metric=scheme.metric)
    if initial is None and not hamiltonian.is_linear and (mesh := coarse_mesh(layout_of(basis))):
        coarse, rough = Basis(mesh, basis.elem), Options(tol=1e-4, max_iterations=30)
        with contextlib.suppress(ConvergenceError):
            initial = _solved(problem, coarse, scheme, cordes, None, rough, communicator, False)
    iteration = PolicyIteration(basis, scheme, problem, options, communicator)
    if checked:
        iteration.setting.check()
    start, first = _beginning(iteration, hamiltonian, initial)
    try:
        result = iteration.solve(lambda block, x, jets: hamiltonian(x, jets), start, first=first)
    except ConvergenceError as error:
        if checked:
            iteration.setting.check_corners(None)
        last = Solution(iteration.function(problem, error.u), error.solution, cordes)
        raise ConvergenceError(str(error), last) from None
    if checked:
        iteration.setting.check_corners(result.u)
        cordes = check_controls(cordes, hamiltonian, iteration.residual, communicator)
    return Solution(iteration.function(problem, result.u), result, cordes)


def _beginning(
    iteration: PolicyIteration, hamiltonian: Pointwise, initial: Solution | ArrayLike | None
) -> tuple[Array, Operator | None]:
    """The first iterate, and the operator for the first step if it is not F itself."""
    zero = iteration.basis.zeros()
    if isinstance(initial, Solution):
        # Interpolation would turn the jumps between its cells into spikes in the Hessian.
        # Its controls carry over without those.
        layout, known = iteration.layout, function_of(initial)
        inner_points = layout.geometry.inner_points[:, layout.cells]
        hosts = Locator.of(known.layout.geometry)(inner_points, anywhere=True)

        def frozen(number: int, x: Array, jets: Array) -> Linearisation:
            rows = layout.blocks[number].rows
            guess = known.jets(x.reshape(2, len(rows), -1), hosts[rows]).reshape(6, -1)
            best = hamiltonian(x, guess)
            return replace(best, value=best.value + (best.row * (jets - guess)).sum(axis=0))

        return zero, frozen
    start = zero if initial is None else np.asarray(initial, dtype=float)
    if start.any() or hamiltonian.is_finite:
        return start, None

    def isotropic(number: int, x: Array, jets: Array) -> Linearisation:
        # Zero says nothing about the controls. A step with the Laplacian saves two or three.
        row = np.broadcast_to(iteration.scheme.test[:, None], jets.shape)
        return replace(hamiltonian(x, jets), row=row)

    return start, isotropic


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
        positive definite.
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

    def uncontrolled(given: Callback) -> Callback:
        return (lambda x, a: given(x)) if callable(given) else given

    A, f, b, c = map(uncontrolled, (A, f, b, c))
    return solve_hjb(HJBProblem(A, f, b, c, g, controls=[None], lam=lam), basis, **options)
