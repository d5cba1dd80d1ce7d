"""The solvers for stationary problems."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._callbacks import Callback
from ..assembly.basis import Basis
from ..mesh.locate import Locator
from ..solvers.direct import Factorise
from ..solvers.newton import DEFAULT_STEPS, DEFAULT_TOLERANCE, ConvergenceError
from ..solvers.petsc import PetscTeam
from ..solvers.team import Team
from .coarse import coarse_mesh
from .equation import Equation, Options
from .hamiltonian import Linearisation, Pointwise
from .problem import HJBProblem, Problem
from .scheme import Scheme
from .solution import Solution
from .system import Operator
from .vetting import require_h2, review, review_boundary, vetted


def solve_hjb(
    problem: Problem,
    basis: Any,
    scheme: str = "diagonal",
    *,
    initial: Any = None,
    corners: Any = None,
    tol: float = DEFAULT_TOLERANCE,
    max_iterations: int = DEFAULT_STEPS,
    callback: Callable[[int, Array, float], Any] | None = None,
    progress: bool = False,
    solver: Factorise | None = None,
    comm: Any = None,
) -> Solution:
    """Solve an HJB, Isaacs or Monge–Ampère problem over ``ElementVemC1`` or ``ElementVemC0NC``.

    ``scheme`` is ``"diagonal"`` or, as in the paper, ``"published"``. ``initial`` is a starting
    guess: a vector of unknowns, or a solution on any mesh of the domain. By default it is
    zero or, for a large problem, the solution on a much coarser mesh.
    ``corners`` is as for :func:`skfem_vem.dirichlet`. ``comm`` is an MPI communicator whose
    ranks all make this call and share the work. The other options are as for
    :func:`semismooth_newton`. Raises :class:`ConvergenceError`.
    """
    team = Team() if comm is None else PetscTeam(comm)
    given = Options(corners, tol, max_iterations, callback, progress, solver)
    team.together(require_h2, basis)
    cordes = team.together(vetted, problem, basis._geometry)
    hamiltonian = problem._hamiltonian(cordes.lam)

    def solved(basis: Any, initial: Any, options: Options) -> Solution:
        if (
            initial is None
            and not hamiltonian.is_linear
            and (mesh := coarse_mesh(basis)) is not None
        ):
            with contextlib.suppress(ConvergenceError):
                initial = solved(
                    Basis(mesh, basis.elem), None, Options(tol=1e-4, max_iterations=30)
                )
        equation = Equation(basis, Scheme(scheme, cordes.lam), problem.g, options, team)
        if options is given:
            team.together(review_boundary, problem, equation.rim)
        start, first = team.together(_beginning, equation, hamiltonian, initial)
        try:
            result = equation.solve(lambda block, x, jets: hamiltonian(x, jets), start, first=first)
        except ConvergenceError as error:
            last = Solution(equation, error.solution, cordes, hamiltonian, team)
            raise ConvergenceError(str(error), last) from None
        report = review(cordes, hamiltonian, equation.system, team) if options is given else cordes
        return Solution(equation, result, report, hamiltonian, team)

    return solved(basis, initial, given)


def _beginning(
    equation: Equation, hamiltonian: Pointwise, initial: Any
) -> tuple[Array, Operator | None]:
    """The first iterate, and the operator for the first step if it is not F itself."""
    zero = equation.basis.zeros()
    if isinstance(initial, Solution):
        # Interpolation would turn the jumps between its cells into spikes in the Hessian.
        # Its controls carry over without those.
        basis = equation.own
        hosts = Locator.of(initial.basis._geometry)(
            basis._geometry.inner_points[:, basis._cells], True
        )

        def frozen(number: int, x: Array, jets: Array) -> Linearisation:
            rows = basis._blocks[number].rows
            guess = initial._jets(x.reshape(2, len(rows), -1), hosts[rows]).reshape(6, -1)
            best = hamiltonian(x, guess)
            return replace(best, value=best.value + (best.row * (jets - guess)).sum(axis=0))

        return zero, frozen
    start = zero if initial is None else np.asarray(initial, dtype=float)
    if start.any() or hamiltonian.is_finite:
        return start, None

    def isotropic(number: int, x: Array, jets: Array) -> Linearisation:
        # Zero says nothing about the controls. A step with the Laplacian saves two or three.
        row = np.broadcast_to(equation.scheme.test[:, None], jets.shape)
        return replace(hamiltonian(x, jets), row=row)

    return start, isotropic


def solve_nondivergence(
    basis: Any,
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
