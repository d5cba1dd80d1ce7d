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
from ..boundary.checks import check_boundary
from ..controls.cordes import Cordes
from ..controls.operators import operator_of
from ..controls.pointwise import Linearisation, Pointwise
from ..problems.hjb import HJBProblem, Problem
from ..schemes.checks import check_controls, check_problem, require_h2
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
    """Solve an HJB, Isaacs or Monge–Ampère problem over ``ElementVemC1`` or ``ElementVemC0NC``.

    ``scheme`` is ``"diagonal"`` or, as in the paper, ``"published"``. ``initial`` is a starting
    guess: a vector of unknowns, or a solution on any mesh of the domain. By default it is
    zero or, for a large problem, the solution on a much coarser mesh.
    ``corners`` is as for :func:`skfem_vem.dirichlet`. ``comm`` is an MPI communicator whose
    ranks all make this call and share the work. The other options are as for
    :func:`semismooth_newton`. Raises :class:`ConvergenceError`.
    """
    options = Options(corners, tol, max_iterations, callback, progress, solver)
    with Communicator() if comm is None else PetscCommunicator(comm) as communicator:
        require_h2(basis)
        cordes = check_problem(problem, layout_of(basis).geometry)
        chosen = Scheme(scheme, cordes.lam)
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
    hamiltonian = operator_of(problem, cordes.lam)
    if initial is None and not hamiltonian.is_linear and (mesh := coarse_mesh(layout_of(basis))):
        coarse, rough = Basis(mesh, basis.elem), Options(tol=1e-4, max_iterations=30)
        with contextlib.suppress(ConvergenceError):
            initial = _solved(problem, coarse, scheme, cordes, None, rough, communicator, False)
    iteration = PolicyIteration(basis, scheme, problem.g, options, communicator)
    if checked:
        check_boundary(problem, iteration.boundary)
    start, first = _beginning(iteration, hamiltonian, initial)
    try:
        result = iteration.solve(lambda block, x, jets: hamiltonian(x, jets), start, first=first)
    except ConvergenceError as error:
        last = Solution(iteration.function(problem, error.u), error.solution, cordes)
        raise ConvergenceError(str(error), last) from None
    if checked:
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

    The coefficients are functions of ``x`` or constants; ``options`` go to :func:`solve_hjb`.
    """

    def uncontrolled(given: Callback) -> Callback:
        return (lambda x, a: given(x)) if callable(given) else given

    A, f, b, c = map(uncontrolled, (A, f, b, c))
    return solve_hjb(HJBProblem(A, f, b, c, g, controls=[None], lam=lam), basis, **options)
