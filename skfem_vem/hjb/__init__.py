"""Hamilton–Jacobi–Bellman equations with Cordes coefficients."""

from ..solvers.newton import ConvergenceError, semismooth_newton
from . import examples
from .controls.cordes import CordesWarning, check_cordes
from .examples.manufacture import manufactured
from .examples.study import convergence_study
from .problems.control_sets import ControlBox
from .problems.hjb import HJBProblem
from .problems.isaacs import IsaacsProblem
from .problems.monge_ampere import MongeAmpereProblem
from .schemes.forms import HJBForms
from .solution.estimator import estimate, mark
from .solution.solution import Solution
from .solvers.adaptive import Adaptation, solve_adaptive
from .solvers.parabolic import TimeStep, solve_parabolic
from .solvers.stationary import solve_hjb, solve_nondivergence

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
