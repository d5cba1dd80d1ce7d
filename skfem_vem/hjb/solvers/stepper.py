"""Implicit time steps, each of which is a stationary problem."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._warnings import Finding
from ...assembly.layout import layout_of
from ...mesh.core.geometry import Geometry
from ...solvers.communicator import Communicator
from ...solvers.newton import ConvergenceError, NewtonResult
from ..controls.cache import Cache
from ..controls.cordes import Cordes, check_cordes_quickly, failed_condition
from ..controls.hamiltonian import maximises_plainly
from ..multilevel.cross_check import CoarseChain
from ..multilevel.task import Task
from ..problems.coefficients import SingularDiffusion
from ..problems.conditions import Free
from ..problems.hjb import HJBProblem, Problem, has_condition
from ..schemes.checks import check_controls, require_bounded
from ..schemes.choice import choose_scheme, upwind_scheme
from ..schemes.posedness import require_confinable
from ..schemes.residual import operator_for
from ..schemes.scheme import Scheme
from .bounds import Bounds, StepTerms, bounds_of, require_within
from .differences import difference, extrapolation
from .driver import Equation, Outcome, iteration_for, share_findings, solve_equation
from .error_estimate import advice, estimate_error
from .exit_probability import exit_probability
from .fronts import adapt_viscosity, jump_of
from .policy_iteration import Options, PolicyIteration, Start
from .smearing import Smearing
from .start import chain_solution, start_from
from .time_step import History, Level, TimeStep
from .upwind_iteration import UpwindIteration


class Stepper:
    """This takes time steps, which share a scheme and its matrices for as long as they suit."""

    _iteration: PolicyIteration
    _scheme: Scheme
    _cordes: Cordes | Callable[[], Cordes]
    _jump: float | None

    def __init__(
        self,
        given: Problem | Callable[[float], Problem],
        basis: CellBasis,
        name: str,
        order: int,
        options: Options,
        span: float,
        communicator: Communicator,
        findings: list[Finding],
    ) -> None:
        self._communicator, self._findings = communicator, findings
        self._given, self._basis, self._name = given, basis, name
        self._order, self._options, self._geometry = order, options, layout_of(basis).geometry
        self._rate, self._span = 0.0, span
        self._smearing = Smearing(span)
        self._bounds: Bounds | None = None

    def step(self, levels: list[Level], time: float, is_checked: bool, evenly: bool) -> TimeStep:
        """Step from the latest ``levels`` to ``time``. Slow checks need ``is_checked``."""
        rate, weights = difference(time, [level.time for level in levels], self._order, evenly)
        self._prepare(time, rate, levels[0].scheme)
        if is_checked:
            require_confinable(self._iteration.boundary, self._iteration.hamiltonian)
        step, self._jump = abs(time - levels[0].time), levels[0].jump
        outcome = self._solve(partial(self._outcome, levels, weights, time))
        iteration, result = outcome.iteration, outcome.result
        self._findings += iteration.findings
        if outcome.failure is not None:
            message = (
                f"At time {time:g}: {outcome.failure} {advice(iteration.boundary, timed=True)}"
            )
            raise ConvergenceError(message, result)
        self._iteration, self._scheme, self._bounds = iteration, iteration.scheme, outcome.bounds
        require_bounded(iteration.residual, self._communicator)
        if isinstance(iteration, UpwindIteration):
            self._smearing.add(iteration, step, rate)
        function = iteration.function(result.u, timed=True)
        if is_checked:
            self._findings += iteration.boundary.check()
            self._findings += iteration.boundary.check_corners(result.u)
            self._findings += check_controls(
                function.operator, iteration.residual, self._communicator
            )
        latest = Level(time, result.u.copy(), scheme=self._scheme, jump=self._jump)
        return TimeStep(
            function, result, self._cordes, [latest, *levels[: max(self._order - 1, 1)]]
        )

    def extrapolated(self, first: Level, after_one: Level) -> Level:
        """Return the level after one long Euler step, extrapolated with two half steps.

        The error of that step would otherwise outweigh all of BDF3's.
        """
        if self._order < 3:
            return after_one
        smearing, self._smearing, level = self._smearing, Smearing(self._span), first
        for time in ((first.time + after_one.time) / 2, after_one.time):
            level = self.step([level], time, False, False)._levels[0]
        self._smearing = smearing
        assert level.u is not None
        return replace(level, u=2 * level.u - after_one.u)

    def forget_bounds(self) -> None:
        """Begin anew with the maximum principle, since an event has changed the values."""
        self._bounds = None

    def clear_cache(self) -> None:
        """Forget the coefficients' values, which a callback may have changed."""
        self._cache = Cache()

    def check(self, u: Array) -> None:
        """Add the findings of the whole run, whose last step gave ``u``."""
        assert self._bounds is not None
        iteration = self._iteration
        last = estimate_error(iteration, u, self._bounds, self._rate - 1 / self._span)
        estimates = last, self._smearing.estimate(iteration)
        self._findings += max(estimates, key=lambda estimate: estimate.severity).findings()
        if has_condition(self._problem, Free):
            # A discount stands for the end of the span.
            hamiltonian = self._scheme.operator(self._problem, self._geometry, 2 / self._span)
            operator = iteration.with_obstacle(operator_for(hamiltonian, self._cache))
            if found := exit_probability(iteration, operator):
                self._findings += found.findings()
        share_findings(self._findings, self._communicator)

    def _prepare(self, time: float, rate: float, last: Scheme | None) -> None:
        """Set the problem, scheme and iteration for a step that adds ``rate`` to c."""
        is_first, varies = not self._rate, callable(self._given)
        if is_first or varies:
            given = self._given(time) if callable(self._given) else self._given
            self._problem = self._with_plain_maximizer(given)
            self._cache = Cache()
        if varies or abs(rate - self._rate) > 1e-9 * rate:
            if not is_first and self._scheme.is_upwind:
                # It stays, and so the Cordes condition matters only to those who ask.
                self._cordes = partial(_cordes_of, self._name, self._problem, self._geometry, rate)
            else:
                self._scheme, self._cordes = self._scheme_for(rate, last)
        self._rate = rate
        if isinstance(self._cordes, Cordes) and not (self._cordes.holds or self._scheme.is_upwind):
            self._findings.append(failed_condition(self._cordes))
        if (
            is_first
            or self._iteration.scheme != self._scheme
            or (varies and not self._iteration.adapt_to(self._problem))
        ):
            self._build_iteration()

    def _with_plain_maximizer(self, problem: Problem) -> Problem:
        """Drop a maximizer of γ (L u - f), since the time derivative changes γ."""
        if not isinstance(problem, HJBProblem) or problem.maximizer is None:
            return problem
        if problem.controls is None or maximises_plainly(problem, self._geometry):
            return problem
        return replace(problem, maximizer=None)

    def _scheme_for(self, rate: float, last: Scheme | None) -> tuple[Scheme, Cordes]:
        """Return the scheme for a step, which is the ``last`` one if that still suits."""
        problem, geometry = self._problem, self._geometry
        scheme, best = choose_scheme(self._name, problem, geometry, rate, cells=200)
        if last is None or (self._name != "auto" and last.name != self._name):
            return scheme, best
        if last.is_upwind:
            return last, best
        if not scheme.is_upwind and (not best.holds or best.lam / 4 < last.lam < 4 * best.lam):
            # A new λ needs new matrices, so the last is kept while its margin is nearly as good.
            kept = check_cordes_quickly(problem, geometry, last.lam, rate, 200, last.metric)
            nearly = kept.epsilon > best.epsilon / 2 if best.holds else last.lam == 0
            if nearly and max(kept.epsilon, 0) >= 0.8 * last.epsilon:
                return last, kept
        return scheme, best

    def _solve(self, equation: Equation) -> Outcome:
        """Solve a step. A Cordes scheme that was chosen for a singular diffusion gives way."""
        if self._name == "auto" and not self._scheme.is_upwind:
            # The choice rests on a sample of points, and all ranks must hear if it was wrong.
            with suppress(SingularDiffusion), self._communicator:
                return solve_equation(equation, self._iteration)
            self._scheme = upwind_scheme(self._problem, self._geometry)
            self._build_iteration()
        return solve_equation(equation, self._iteration, has_guess=not self._iteration.is_linear)

    def _chain_from(self, level: Level, time: float) -> CoarseChain:
        """Return the chain for the step from this level to ``time``."""
        values = level.function
        if level.u is not None:
            function = self._iteration.function(level.u, timed=True)

            def values(x: Array) -> Array:
                return function.at(x, anywhere=True)[0]

        return CoarseChain(Task(self._problem, self._basis.mesh, (level.time, time), values))

    def _build_iteration(self) -> None:
        self._iteration = iteration_for(
            self._basis, self._scheme, self._problem, self._options, self._communicator
        )

    def _outcome(
        self,
        levels: list[Level],
        weights: Array,
        time: float,
        iteration: PolicyIteration,
        first: NewtonResult | None,
    ) -> Outcome:
        """Solve the equation of one step, and refuse a result that breaks the maximum principle."""
        rate, scheme, step = self._rate, iteration.scheme, abs(time - levels[0].time)
        iteration.linear.expects_many = True
        blocks, known = iteration.residual.blocks, levels[: len(weights)]
        latest = self._basis.zeros() if levels[0].u is None else levels[0].u
        past = History(known, rate * weights, iteration.rank_dofs)
        sources = [past.source(block) for block in blocks]
        if isinstance(iteration, UpwindIteration):
            iteration.residual.past = past.unknowns(iteration.rank_dofs.of(latest))
            for edges in iteration.residual.edges:
                edges.source = past.source(edges)
        hamiltonian = scheme.operator(self._problem, self._geometry, rate)
        operator = iteration.with_obstacle(operator_for(hamiltonian, self._cache, sources))
        guess = latest
        if len(known) > 1 and known[-1].u is not None:
            ages = step + np.abs([level.time - levels[0].time for level in known])
            guess = extrapolation(ages) @ np.array([level.u for level in known])
        has_no_guess = scheme.is_upwind and levels[0].u is None
        start = Start(guess, has_no_guess=has_no_guess, is_near=iteration.linear.ready)
        if first is not None and not iteration.is_linear:  # That start has led astray once.
            rough = chain_solution(self._chain_from(levels[0], time), iteration)
            start = start if rough is None else start_from(rough, iteration)
        result = iteration.solve(operator, start, first)
        if isinstance(iteration, UpwindIteration) and not hamiltonian.is_linear:
            if self._jump is None:
                at = partial(levels[0].at, self._basis)
                self._jump = jump_of(at, self._problem, iteration.boundary.exits)
            # A front that has had too little artificial diffusion is solved again with more.
            if self._jump and adapt_viscosity(iteration.residual, self._jump, self._communicator):
                result = iteration.solve(operator, Start(result.u), result)
        before = self._bounds or Bounds.of([past.latest_values(block) for block in blocks])
        # BDF2 carries on a part of the change that an earlier f made.
        if callable(self._given) and len(known) > 1:
            before |= Bounds.of([-source / rate for source in sources])
        before = before.over_all_ranks(self._communicator)
        bounds = bounds_of(iteration, StepTerms(rate, sources, step, before))
        require_within(bounds, iteration, result)
        return Outcome(iteration, result, bounds)


def _cordes_of(name: str, problem: Problem, geometry: Geometry, rate: float) -> Cordes:
    return choose_scheme(name, problem, geometry, rate, cells=200)[1]
