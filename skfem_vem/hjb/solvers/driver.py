"""The way in which the elements solve any equation: stationary, the long run, or a time step.

The equation is solved by policy iteration from one start, and the result is checked. The upwind
scheme may then solve once more, with weak boundary conditions and from the chain's controls.
Three kinds of problem need that:

- controls steer into the overshoot of a boundary layer, as at a wall that is too dear to leave by;
- the process leaves through a Free side, which has no term otherwise;
- the guess is too rough, as it easily is for unbounded consumption under a state constraint.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from skfem import CellBasis

from ..._warnings import Finding
from ...solvers.communicator import Communicator
from ...solvers.newton import ConvergenceError, NewtonResult
from ..controls.operators import has_choice
from ..problems.conditions import Free
from ..problems.hjb import Problem, has_condition
from ..schemes.checks import require_bounded
from ..schemes.scheme import Scheme
from .bounds import Bounds
from .ergodic_iteration import ErgodicIteration
from .error_estimate import ErrorEstimate
from .exit_probability import ExitProbability
from .layers import layer_share
from .policy_iteration import Options, PolicyIteration
from .upwind_iteration import UpwindIteration

logger = logging.getLogger(__name__)

#: Controls make use of boundary layers that the mesh misses by this share of u.
_HARMFUL_LAYERS = 0.01


@dataclass(frozen=True, eq=False)
class Outcome:
    """An iteration has ended with this result, and its checks have found the rest."""

    iteration: PolicyIteration
    result: NewtonResult
    bounds: Bounds | None = None  #: of the maximum principle
    estimate: ErrorEstimate | None = None
    exit_probability: ExitProbability | None = None
    failure: str | None = None  #: why the result is no solution

    @property
    def severity(self) -> float:
        """Return the estimated error as a multiple of that from which the user is warned."""
        if self.failure is not None:
            return np.inf
        return 0.0 if self.estimate is None else self.estimate.severity


#: It starts an iteration, runs it and checks it. A second solve also gets the first one's result.
Equation = Callable[[PolicyIteration, NewtonResult | None], Outcome]


def iteration_for(
    basis: CellBasis, scheme: Scheme, problem: Problem, options: Options, communicator: Communicator
) -> PolicyIteration:
    kind = UpwindIteration if scheme.is_upwind else PolicyIteration
    if scheme.is_ergodic:
        kind = ErgodicIteration
    return kind(basis, scheme, problem, options, communicator)


def solve_equation(
    equation: Equation, iteration: PolicyIteration, has_guess: bool = False
) -> Outcome:
    """Solve with this iteration, and once more in the safer way if that may help.

    The first start ``has_guess`` if it is the user's, or comes from earlier time steps. The second
    outcome is returned, unless it is the worse and would be warned of.
    """
    first = _outcome(equation, iteration, None)
    if not _is_worth_repeating(first, has_guess):
        return first
    logger.info("Solving again from the chain, with weak boundary conditions.")
    scheme, problem = replace(iteration.scheme, is_weak=True), iteration.boundary.problem
    weak = iteration_for(
        iteration.basis, scheme, problem, iteration.options, iteration.communicator
    )
    second = _outcome(equation, weak, first.result)
    return second if second.severity <= max(first.severity, 1) else first


def share_findings(findings: list[Finding], communicator: Communicator) -> None:
    """Give every rank the findings of all, so that all warn alike."""
    findings[:] = [finding for own in communicator.gathered(findings) for finding in own]


def _outcome(equation: Equation, iteration: PolicyIteration, first: NewtonResult | None) -> Outcome:
    try:
        return equation(iteration, first)
    except ConvergenceError as error:
        # An unbounded supremum is a fault of the problem, which the user should hear of instead.
        require_bounded(iteration.residual, iteration.communicator, for_this_u=False)
        return Outcome(iteration, error.solution, failure=str(error))


def _is_worth_repeating(outcome: Outcome, has_guess: bool) -> bool:
    iteration, problem = outcome.iteration, outcome.iteration.boundary.problem
    has_steps = outcome.result.iterations < iteration.options.max_iterations
    if not (isinstance(iteration, UpwindIteration) and has_steps):
        return False
    if has_guess and outcome.failure is not None:
        return True
    if iteration.scheme.is_weak:
        return False
    can_have_layers = has_choice(problem) and len(iteration.boundary.exits.facets) > 0
    if outcome.severity >= 1:
        return can_have_layers or has_condition(problem, Free)
    if outcome.exit_probability is not None and outcome.exit_probability.is_large:
        return True
    return can_have_layers and layer_share(iteration)[0] >= _HARMFUL_LAYERS
