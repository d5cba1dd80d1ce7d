"""The long-run average."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._warnings import resolution_warnings_held
from ...assembly.layout import layout_of
from ...solvers.petsc import communicator_of
from ..multilevel.cross_check import warn_or_check
from ..multilevel.task import Task
from ..problems.hjb import Problem
from ..schemes.checks import require_h2
from ..schemes.choice import choose_scheme
from ..solution.solution import Solution
from .attempt import Attempt
from .policy_iteration import Options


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
    with communicator_of(comm) as communicator, resolution_warnings_held() as doubts:
        if scheme not in ("auto", "upwind"):
            raise ValueError(f"solve_ergodic has only the scheme 'upwind', not {scheme!r}.")
        require_h2(basis)
        chosen, cordes = choose_scheme("upwind", problem, layout_of(basis).geometry)
        chosen = replace(chosen, is_ergodic=True)
        attempt = Attempt(problem, basis, chosen, cordes, Options(**options), communicator)
        solution = attempt.checked(initial, may_change=False)
    warn_or_check(doubts, Task(problem, basis.mesh, ergodic=True), solution)
    return solution
