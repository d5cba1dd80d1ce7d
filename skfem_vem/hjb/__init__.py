"""Hamilton–Jacobi–Bellman equations with Cordes coefficients."""

from ..solvers.newton import ConvergenceError, semismooth_newton
from . import examples
from .controls import ControlBox
from .cordes import CordesWarning, check_cordes
from .forms import HJBForms
from .problem import HJBProblem
from .solution import Solution
from .solve import solve_hjb, solve_nondivergence

__all__ = [
    "ControlBox",
    "ConvergenceError",
    "CordesWarning",
    "HJBForms",
    "HJBProblem",
    "Solution",
    "check_cordes",
    "examples",
    "semismooth_newton",
    "solve_hjb",
    "solve_nondivergence",
]
