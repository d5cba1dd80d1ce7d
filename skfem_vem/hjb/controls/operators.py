"""Which operator F belongs to which kind of problem."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ...element.metric import EUCLIDEAN, Metric
from ..problems.hjb import HJBProblem, Problem
from ..problems.isaacs import IsaacsProblem, against_each
from ..problems.linear import LinearProblem, with_one_control
from ..problems.monge_ampere import MongeAmpereProblem
from ..problems.regimes import RegimeProblem
from .determinant import Determinant
from .game import Game
from .hamiltonian import Hamiltonian
from .pointwise import Pointwise


def operator_of(
    problem: Problem,
    lam: float | None,
    reaction: float = 0.0,
    metric: Metric = EUCLIDEAN,
    extents: ArrayLike = (1.0, 1.0),
) -> Pointwise:
    """Return the problem's F with ``reaction`` added to c, and without γ if ``lam`` is None.

    ``extents`` are the domain's lengths along the axes.
    """
    if isinstance(problem, IsaacsProblem):
        return Game(problem, lam, reaction, metric, extents)
    if isinstance(problem, MongeAmpereProblem):
        if lam is None or reaction:
            raise TypeError("A MongeAmpereProblem can only be solved as a stationary problem.")
        return Determinant(problem, metric)
    return Hamiltonian(as_hjb_problems(problem)[0], lam, reaction, metric, extents)


def has_choice(problem: Problem) -> bool:
    """Tell whether there is a choice between controls, or of when to stop."""
    return problem.obstacle is not None or not operator_of(problem, 0.0).is_linear


def as_hjb_problems(problem: Problem) -> list[HJBProblem]:
    """Return HJB problems that together have all the coefficients of this problem."""
    require_problem(problem)
    if isinstance(problem, IsaacsProblem):
        return against_each(problem)
    if isinstance(problem, MongeAmpereProblem):
        least = problem.regularisation
        return [HJBProblem(np.diag([least, 1 - least]), 0, controls=[None])]
    if isinstance(problem, LinearProblem):
        return [with_one_control(problem)]
    return [cast(HJBProblem, problem)]


def require_problem(problem: object) -> None:
    if isinstance(problem, RegimeProblem):
        raise TypeError("A RegimeProblem is solved by solve_to_tolerance, and not on a basis.")
    if not isinstance(problem, Problem):
        raise TypeError(f"Expected an HJBProblem, not {type(problem).__name__}.")
