"""The solvers for stationary problems."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._callbacks import Callback
from ..._warnings import reported
from ...mesh.core.arcs import Corners
from ...solvers.direct import Factorise
from ...solvers.newton import (
    DEFAULT_STEPS,
    DEFAULT_TOLERANCE,
    StepCallback,
)
from ..problems.hjb import Problem
from ..problems.linear import LinearProblem, with_one_control
from ..solution.solution import Solution
from .policy_iteration import Options
from .stationary_equation import StationaryEquation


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
        A starting guess: unknowns, or a solution on any mesh of the domain. By default the
        upwind scheme starts from the monotone scheme's solution on a coarse grid. A solution
        with weak boundary conditions passes them on.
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
    with reported() as findings:
        equation = StationaryEquation(problem, basis, options, findings)
        solution = equation.solve(scheme, initial, comm)
        equation.check_by_chain(solution)
    return solution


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
