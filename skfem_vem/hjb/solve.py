"""The solvers for stationary problems."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._callbacks import Callback
from ..solvers.direct import Factorise
from ..solvers.newton import DEFAULT_STEPS, DEFAULT_TOLERANCE, ConvergenceError
from ..solvers.petsc import PetscTeam
from ..solvers.team import Team
from .equation import Equation, Options
from .problem import HJBProblem, Problem
from .scheme import Scheme
from .solution import Solution
from .vetting import require_h2, review, vetted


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
    guess: a vector of unknowns, or a solution on any mesh of the domain; by default zero.
    ``corners`` is as for :func:`skfem_vem.dirichlet`. ``comm`` is an MPI communicator whose
    ranks all make this call and share the work. The other options are as for
    :func:`semismooth_newton`. Raises :class:`ConvergenceError`.
    """
    team = Team() if comm is None else PetscTeam(comm)
    options = Options(corners, tol, max_iterations, callback, progress, solver)
    team.together(require_h2, basis)
    cordes = team.together(vetted, problem, basis.mesh)
    hamiltonian = problem._hamiltonian(cordes.lam)
    equation = Equation(basis, Scheme(scheme, cordes.lam), problem.g, options, team)
    start = team.together(_starting_guess, basis, initial)
    cold = initial is None and not hamiltonian.is_finite
    try:
        result = equation.solve(lambda block, x, jets: hamiltonian(x, jets), start, cold=cold)
    except ConvergenceError as error:
        last = Solution(equation, error.solution, cordes, hamiltonian, team)
        raise ConvergenceError(str(error), last) from None
    cordes = review(cordes, hamiltonian, equation.system, team)
    return Solution(equation, result, cordes, hamiltonian, team)


def _starting_guess(basis: Any, initial: Any) -> Array:
    if isinstance(initial, Solution):
        return initial.interpolant(basis)
    return basis.zeros() if initial is None else np.asarray(initial, dtype=float)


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
