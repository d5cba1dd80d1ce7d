"""Hamilton–Jacobi–Bellman equations."""

from ..solvers.newton import ConvergenceError, semismooth_newton
from . import examples
from .controls.cordes import CordesWarning, check_cordes
from .examples.manufacture import manufactured
from .examples.study import convergence_study
from .problems.accuracy import AccuracyWarning
from .problems.box import Box
from .problems.conditions import Dirichlet, Free, Neumann, Periodic, StateConstraint
from .problems.control_sets import ControlBox
from .problems.hjb import HJBProblem
from .problems.isaacs import IsaacsProblem
from .problems.linear import LinearProblem
from .problems.monge_ampere import MongeAmpereProblem
from .problems.regimes import RegimeProblem
from .schemes.forms import HJBForms
from .solution.estimator import estimate, mark
from .solution.solution import Solution
from .solvers.adaptive import Adaptation, solve_adaptive
from .solvers.ergodic import solve_ergodic
from .solvers.parabolic import solve_parabolic
from .solvers.stationary import solve_hjb, solve_nondivergence
from .solvers.time_step import TimeStep
from .tolerance.solve import solve_to_tolerance

__all__ = [
    "AccuracyWarning",
    "Adaptation",
    "Box",
    "ControlBox",
    "ConvergenceError",
    "CordesWarning",
    "Dirichlet",
    "Free",
    "HJBForms",
    "HJBProblem",
    "IsaacsProblem",
    "LinearProblem",
    "MongeAmpereProblem",
    "Neumann",
    "Periodic",
    "RegimeProblem",
    "Solution",
    "StateConstraint",
    "TimeStep",
    "check_cordes",
    "convergence_study",
    "estimate",
    "examples",
    "manufactured",
    "mark",
    "semismooth_newton",
    "solve_adaptive",
    "solve_ergodic",
    "solve_hjb",
    "solve_nondivergence",
    "solve_parabolic",
    "solve_to_tolerance",
]
