"""The long-run average."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._warnings import reported
from ..problems.hjb import Problem
from ..solution.solution import Solution
from .policy_iteration import Options
from .stationary_equation import StationaryEquation


def solve_ergodic(
    problem: Problem,
    basis: CellBasis,
    scheme: str = "auto",
    *,
    initial: Solution | ArrayLike | None = None,
    comm: object = None,
    **options: Any,
) -> Solution:
    """Solve sup (A : D²u + b · ∇u - f) = constant, for that constant and a u of mean zero.

    ``solution.constant`` is the best long-run average of -f. The process must neither end nor be
    discounted, and must be able to get from any point to any other.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem or IsaacsProblem
        With c = 0, and with reflecting, constrained or periodic sides.
    basis : Basis
        Over ``ElementVemC1`` or ``ElementVemC0NC``, on the whole mesh.
    scheme : str
        ``"auto"`` or ``"upwind"``, which are the same here.
    initial : (N,) or Solution, optional
        A starting guess.
    comm : MPI communicator, optional
        Its ranks all make this call and share the work.
    options
        ``corners``, ``tol``, ``max_iterations``, ``callback``, ``progress`` and ``solver``
        of :func:`solve_hjb`.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import LinearProblem
    >>> from skfem_vem.hjb import Neumann, solve_ergodic
    >>> problem = LinearProblem(np.eye(2), lambda x: -x[0], boundary=[Neumann()])
    >>> basis = Basis(MeshPolygon.init_squares(4), ElementVemC1(3))
    >>> print(f"{solve_ergodic(problem, basis).constant:.3f}")
    0.500
    """
    with reported() as findings:
        equation = StationaryEquation(problem, basis, Options(**options), findings, is_ergodic=True)
        solution = equation.solve(scheme, initial, comm)
        equation.check_by_chain(solution)
    return solution
