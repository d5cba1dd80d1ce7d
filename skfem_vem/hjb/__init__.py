"""Hamilton–Jacobi–Bellman equations with Cordes coefficients."""

from ..solvers.newton import ConvergenceError, semismooth_newton
from . import examples
from .adaptive import Adaptation, solve_adaptive
from .controls import ControlBox
from .cordes import CordesWarning, check_cordes
from .estimator import estimate, mark
from .forms import HJBForms
from .isaacs import IsaacsProblem
from .manufacture import manufactured
from .monge_ampere import MongeAmpereProblem
from .parabolic import TimeStep, solve_parabolic
from .problem import HJBProblem
from .solution import Solution
from .solve import solve_hjb, solve_nondivergence
from .study import convergence_study

__all__ = [
    "Adaptation",
    "ControlBox",
    "ConvergenceError",
    "CordesWarning",
    "HJBForms",
    "HJBProblem",
    "IsaacsProblem",
    "MongeAmpereProblem",
    "Solution",
    "TimeStep",
    "check_cordes",
    "convergence_study",
    "estimate",
    "examples",
    "manufactured",
    "mark",
    "semismooth_newton",
    "solve_adaptive",
    "solve_hjb",
    "solve_nondivergence",
    "solve_parabolic",
]
