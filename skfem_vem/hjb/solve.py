"""The solvers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._callbacks import Callback
from ..assembly.dirichlet import constraint_on, rim_of
from ..solvers import newton
from ..solvers.direct import Factorise
from ..solvers.linear import LinearSolver
from ..solvers.newton import DEFAULT_STEPS, DEFAULT_TOLERANCE, ConvergenceError
from .boundary import curvature_matrix, data_vector
from .hamiltonian import Hamiltonian
from .problem import HJBProblem
from .scheme import Scheme
from .solution import Solution
from .system import System
from .vetting import require_h2, vetted


def solve_hjb(
    problem: HJBProblem,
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
) -> Solution:
    """Solve an HJB problem over ``ElementVemC1`` or ``ElementVemC0NC``.

    ``scheme`` is ``"diagonal"`` or, as in the paper, ``"published"``. ``initial`` is a starting
    guess: a vector of unknowns, or a solution on any mesh of the domain; by default zero.
    ``corners`` is as for :func:`skfem_vem.dirichlet`, and the other options are as for
    :func:`semismooth_newton`. Raises :class:`ConvergenceError`.
    """
    require_h2(basis)
    x = np.hstack([block.x.reshape(2, -1) for block in basis._blocks])
    cordes = vetted(problem, basis.mesh, x)
    hamiltonian = Hamiltonian(problem, cordes.lam)
    rim = rim_of(basis, problem.g, None, corners)
    constraint = constraint_on(rim)
    system = System(
        basis,
        Scheme(scheme, cordes.lam),
        lambda block, x, jets: hamiltonian(x, jets),
        curvature_matrix(rim, cordes.lam),
        data_vector(rim, cordes.lam),
    )
    linear = LinearSolver(constraint.free, system.gram(), solver)
    u = constraint.nearest(basis.zeros() if initial is None else initial)

    def solution(result: newton.NewtonResult) -> Solution:
        return Solution(basis, result, cordes, lambda x, cells, jets: hamiltonian(x, jets).control)

    try:
        result = newton.iterate(
            system.residual, system.jacobian, u, linear, tol, max_iterations, callback, progress
        )
    except ConvergenceError as error:
        raise ConvergenceError(str(error), solution(error.solution)) from None
    return solution(result)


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
