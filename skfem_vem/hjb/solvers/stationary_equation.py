"""A stationary equation or the long run on one basis: its scheme, its start and its checks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

from skfem import CellBasis

from ..._arrays import plain
from ..._warnings import Finding
from ...assembly.layout import layout_of
from ...solvers.communicator import Communicator
from ...solvers.newton import ConvergenceError, NewtonResult
from ...solvers.petsc import communicator_of
from ..controls.cache import Cache
from ..controls.cordes import Cordes, failed_condition
from ..multilevel.cross_check import CoarseChain
from ..multilevel.task import Task
from ..problems.coefficients import SingularDiffusion
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem
from ..schemes.checks import check_controls, cordes_in_use, require_h2
from ..schemes.choice import choose_scheme, upwind_scheme
from ..schemes.posedness import require_well_posed
from ..schemes.residual import Operator, operator_for
from ..schemes.scheme import Scheme
from ..solution.solution import Solution, function_of
from .bounds import bounds_of, require_within
from .coarse import coarse_solution
from .driver import Outcome, iteration_for, share_findings, solve_equation
from .error_estimate import advice, estimate_error
from .exit_probability import exit_probability
from .policy_iteration import Options, PolicyIteration
from .start import Guess, chain_solution, start_from


class StationaryEquation:
    """This solves a problem on one basis, and adds what its checks find to ``findings``."""

    def __init__(
        self,
        problem: Problem,
        basis: CellBasis,
        options: Options,
        findings: list[Finding],
        is_ergodic: bool = False,
    ) -> None:
        self._problem, self._basis, self._options = problem, basis, options
        self._findings, self._is_ergodic = findings, is_ergodic

    @cached_property
    def _chain(self) -> CoarseChain:
        return CoarseChain(Task(self._problem, self._basis.mesh, ergodic=self._is_ergodic))

    def solve(self, name: str, initial: Guess, comm: object = None) -> Solution:
        """Solve with the scheme of this name, or raise :class:`ConvergenceError`."""
        with communicator_of(comm) as communicator:
            scheme, cordes = self._choose_scheme(name)
            outcome, is_determinant = None, isinstance(self._problem, MongeAmpereProblem)
            if name == "auto" and not (scheme.is_upwind or is_determinant):
                outcome, cordes = self._try_cordes(scheme, cordes, initial, communicator)
                if outcome is None:
                    scheme = upwind_scheme(self._problem, layout_of(self._basis).geometry)
            if outcome is None:
                outcome = self._solve_with(scheme, initial, communicator)
            if not scheme.is_upwind:
                cordes = cordes_in_use(cordes, outcome.iteration.residual, communicator)
                if not cordes.holds:
                    self._findings.append(failed_condition(cordes))
            solution = self._solution(outcome, cordes)
            share_findings(self._findings, communicator)
        return solution

    def check_by_chain(self, solution: Solution) -> None:
        """Compare a solution with that of the chain, if it could be a wrong root."""
        self._chain.check(solution, self._findings)

    def _choose_scheme(self, name: str) -> tuple[Scheme, Cordes]:
        if self._is_ergodic and name not in ("auto", "upwind"):
            raise ValueError(f"solve_ergodic has only the scheme 'upwind', not {name!r}.")
        require_h2(self._basis)
        geometry = layout_of(self._basis).geometry
        if not self._is_ergodic:
            return choose_scheme(name, self._problem, geometry)
        scheme, cordes = choose_scheme("upwind", self._problem, geometry)
        return replace(scheme, is_ergodic=True), cordes

    def _try_cordes(
        self, scheme: Scheme, cordes: Cordes, initial: Guess, communicator: Communicator
    ) -> tuple[Outcome | None, Cordes]:
        """Solve with a Cordes scheme, and return no outcome if its condition fails after all.

        The scheme was chosen from a sample of points, which can miss a small region in which the
        diffusion degenerates or the drift is strong.
        """
        try:
            with communicator:  # The other ranks must hear of it.
                outcome = self._solve_with(scheme, initial, communicator)
        except SingularDiffusion:
            return None, cordes
        cordes = cordes_in_use(cordes, outcome.iteration.residual, communicator)
        return outcome if cordes.holds else None, cordes

    def _solve_with(self, scheme: Scheme, initial: Guess, communicator: Communicator) -> Outcome:
        if scheme.is_upwind and isinstance(initial, Solution) and initial.scheme == "upwind":
            # A solution that has needed weak conditions would need them on the next mesh too.
            scheme = replace(scheme, is_weak=function_of(initial).scheme.is_weak)
        iteration = iteration_for(self._basis, scheme, self._problem, self._options, communicator)
        self._findings += iteration.boundary.check()
        require_well_posed(iteration.boundary, iteration.hamiltonian)
        # A callback may change what the coefficients depend on.
        operator = operator_for(iteration.hamiltonian, None if self._options.callback else Cache())
        if not isinstance(initial, Solution | None):
            u = plain(initial, "initial", float)
            if u.shape == (self._basis.N,) and not u.any():  # Zero says nothing of the controls.
                initial = None
        equation = partial(self._outcome, operator, initial)
        return solve_equation(equation, iteration, has_guess=initial is not None)

    def _outcome(
        self,
        operator: Operator,
        initial: Guess,
        iteration: PolicyIteration,
        first: NewtonResult | None,
    ) -> Outcome:
        """Start the iteration, run it, and estimate the error of its result."""
        operator = iteration.with_obstacle(operator)
        # A guess that has once led astray is not used again.
        guess = self._first_guess(iteration) if initial is None or first is not None else initial
        if first is not None and not first.converged and guess is None:
            # If the chain explains the failure, a second solve cannot help.
            error = self._chain.infinite_value
            if all(iteration.communicator.gathered(error is not None)):
                raise ConvergenceError(f"Newton's method has failed. {error}", first)
        result = iteration.solve(operator, start_from(guess, iteration), first)
        bounds = bounds_of(iteration)
        if iteration.found_zero(result, bounds.upper - bounds.lower):
            return Outcome(iteration, result)
        require_within(bounds, iteration, result)
        estimate = estimate_error(iteration, result.u, bounds)
        return Outcome(iteration, result, bounds, estimate, exit_probability(iteration, operator))

    def _first_guess(self, iteration: PolicyIteration) -> Solution | None:
        """Return a rough solution whose controls are worth starting from, if there is one."""
        if iteration.is_linear:
            return None
        if not iteration.scheme.is_upwind:  # It converges from any start.
            return coarse_solution(iteration)
        if iteration.boundary.is_all_free and not iteration.scheme.is_weak:
            return None  # The chain cuts u off at those sides, which needs the weak terms here.
        return chain_solution(self._chain, iteration)

    def _solution(self, outcome: Outcome, cordes: Cordes) -> Solution:
        """Return the solution, or raise the outcome's failure, and note the findings."""
        iteration, result, findings = outcome.iteration, outcome.result, self._findings
        solution = Solution(iteration.function(result.u), result, cordes)
        findings += iteration.findings
        if outcome.failure is not None:
            findings += iteration.boundary.check_corners(None)
            raise ConvergenceError(f"{outcome.failure} {advice(iteration.boundary)}", solution)
        findings += check_controls(
            iteration.hamiltonian, iteration.residual, iteration.communicator
        )
        findings += iteration.boundary.check_corners(result.u)
        for check in (outcome.exit_probability, outcome.estimate):
            if check is not None:
                findings += check.findings()
        return solution
