"""A stationary solve with a given scheme: its start, and the checks of its result."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array, plain
from ...assembly.basis import Basis
from ...assembly.layout import layout_of
from ...mesh.core.locate import Locator
from ...solvers.communicator import Communicator
from ...solvers.newton import (
    ConvergenceError,
    NewtonResult,
)
from ..boundary.naming import NothingNamed
from ..controls.cordes import Cordes, warn_of_failure
from ..controls.memo import Memo
from ..controls.pointwise import Linearisation, Pointwise
from ..problems.coefficients import SingularDiffusion
from ..problems.conditions import Free, StateConstraint
from ..problems.hjb import Problem, has_condition, with_boundary
from ..problems.monge_ampere import MongeAmpereProblem
from ..schemes.checks import check_controls, cordes_in_use, require_bounded
from ..schemes.posedness import require_well_posed
from ..schemes.residual import ON_EDGES, Operator, operator_for
from ..schemes.scheme import Scheme
from ..schemes.setting import sides_of
from ..solution.grid_solution import GridSolution
from ..solution.solution import Solution, function_of, jets_of
from .bounds import bounds_of, require_moderate, require_within
from .coarse import coarse_count, coarse_mesh
from .doubt import Doubt, advice, doubt_of
from .escape import Escape, escape_of
from .kinds import iteration_type
from .layers import SUSPECT, layer_share
from .policy_iteration import Options, PolicyIteration, Start
from .upwind_iteration import UpwindIteration

logger = logging.getLogger(__name__)

#: Strong boundary values are kept if weak ones change the solution by less than this share.
_AGREEMENT = 0.02

Guess: TypeAlias = "Solution | ArrayLike | None"


class Unsuited(Exception):
    """The first look at the coefficients missed what rules out a Cordes scheme."""


@dataclass(frozen=True, eq=False)
class _Outcome:
    iteration: PolicyIteration
    result: NewtonResult
    doubt: Doubt | None = None
    failure: str | None = None
    escape: Escape = Escape()


def _fault(outcome: _Outcome) -> float:
    """Below one, the iteration has done its job."""
    if outcome.failure is not None:
        return np.inf
    return 0.0 if outcome.doubt is None else outcome.doubt.badness


@dataclass
class Attempt:
    """One scheme on one basis."""

    problem: Problem
    basis: CellBasis
    scheme: Scheme
    cordes: Cordes
    options: Options
    communicator: Communicator

    @cached_property
    def _hamiltonian(self) -> Pointwise:
        return self.scheme.operator(self.problem, layout_of(self.basis).geometry)

    @cached_property
    def _operator(self) -> Operator:
        # A callback may change what the coefficients depend on.
        return operator_for(self._hamiltonian, None if self.options.callback else Memo())

    @property
    def _is_linear(self) -> bool:
        return self._hamiltonian.is_linear and self.problem.obstacle is None

    def _iteration(self, scheme: Scheme) -> PolicyIteration:
        kind = iteration_type(scheme)
        return kind(self.basis, scheme, self.problem, self.options, self.communicator)

    def _solution(self, outcome: _Outcome) -> Solution:
        function = outcome.iteration.function(self.problem, outcome.result.u)
        return Solution(function, outcome.result, self.cordes)

    def checked(self, initial: Guess, may_change: bool) -> Solution:
        """With ``may_change``, a Cordes scheme that proves unfit raises :class:`Unsuited`."""
        may_change &= not (self.scheme.is_upwind or isinstance(self.problem, MongeAmpereProblem))
        try:
            with self.communicator:  # the other ranks must hear of it
                outcome = self._best(initial, is_checked=True)
        except SingularDiffusion:
            if may_change:
                raise Unsuited from None
            raise
        iteration, held = outcome.iteration, self.cordes.holds
        if not self.scheme.is_upwind:
            self.cordes = cordes_in_use(self.cordes, iteration.residual, self.communicator)
            if may_change and not self.cordes.holds:
                raise Unsuited
        if outcome.failure is not None:
            iteration.setting.check_corners(None)
            raise ConvergenceError(
                f"{outcome.failure} {advice(iteration.setting)}", self._solution(outcome)
            )
        if held and not self.cordes.holds:
            warn_of_failure(self.cordes)
        check_controls(self._hamiltonian, iteration.residual, self.communicator)
        iteration.setting.check_corners(outcome.result.u)
        outcome.escape.warn()
        if outcome.doubt is not None:
            outcome.doubt.warn()
        return self._solution(outcome)

    def _best(self, initial: Guess, is_checked: bool) -> _Outcome:
        """The quick way and, for the upwind scheme, safer ones if that is not good enough."""
        guess, scheme = self._coarse() if initial is None else initial, self.scheme
        if isinstance(guess, Solution) and guess.scheme != "monotone" and scheme.is_upwind:
            known = function_of(guess).scheme
            scheme = replace(scheme, is_weak=known.is_weak, cuts_off=known.cuts_off)
        iteration = self._iteration(scheme)
        if is_checked:
            iteration.setting.check()
            require_well_posed(iteration.setting, self._hamiltonian)
        quick = self._outcome(iteration, start := self._beginning(iteration, guess), is_checked)
        require_bounded(iteration.residual, self.communicator, for_this_u=False)
        history = quick.result.history
        if (
            max(_fault(quick), quick.escape.badness) >= 1
            and has_condition(self.problem, Free)
            and not scheme.cuts_off
            and self._has_steps(history)
        ):
            logger.info("Starting again, with u straight across the Free sides.")
            iteration = self._iteration(scheme := replace(scheme, cuts_off=True))
            start = replace(self._beginning(iteration, guess), history=history)
            other = self._outcome(iteration, start, is_checked)
            quick, history = (
                min(other, quick, key=lambda o: max(_fault(o), 1)),
                other.result.history,
            )
        if start.is_linear or not (
            isinstance(quick.iteration, UpwindIteration) and self._has_steps(history)
        ):
            return quick
        if _fault(quick) < 1 and (scheme.is_weak or layer_share(quick.iteration)[0] < SUSPECT):
            return quick
        logger.info("Starting again, with weak boundary values and less and less noise.")
        start = Start(0 * start.u, is_blind=True, is_gradual=True, history=history)
        slow = self._outcome(self._iteration(replace(scheme, is_weak=True)), start, is_checked)
        if _fault(quick) >= 1 or slow.failure:
            return min(slow, quick, key=_fault)
        norm, u = iteration.norm, quick.result.u
        return slow if norm(slow.result.u - u) > _AGREEMENT * norm(u) else quick

    def _has_steps(self, history: list[float]) -> bool:
        return len(history) < self.options.max_iterations

    def _outcome(self, iteration: PolicyIteration, start: Start, is_checked: bool) -> _Outcome:
        try:
            result = iteration.solve(operator := iteration.with_obstacle(self._operator), start)
            if not start.has_few_controls:
                require_moderate(iteration, result)
            bounds = bounds_of(iteration)
            if iteration.found_zero(result, bounds.upper - bounds.lower):
                return _Outcome(iteration, result)
            require_within(bounds, iteration, result)
            if not is_checked:
                return _Outcome(iteration, result)
        except ConvergenceError as error:
            return _Outcome(iteration, error.solution, failure=str(error))
        doubt = doubt_of(iteration, result.u, bounds)
        return _Outcome(iteration, result, doubt, escape=escape_of(iteration, operator))

    def _rough(self, problem: Problem, basis: CellBasis) -> Solution | None:
        most = 70 if self.scheme.is_upwind else 30
        options = Options(tol=1e-4, max_iterations=most, on_step=self.options.on_step)
        attempt = replace(self, problem=problem, basis=basis, options=options)
        try:
            outcome = attempt._best(None, is_checked=False)
        except NothingNamed:  # on a coarser mesh
            return None
        return None if outcome.failure else attempt._solution(outcome)

    def _coarse(self) -> Solution | None:
        """The solution on a much coarser mesh, if that is worth having."""
        problem, layout, names = self.problem, layout_of(self.basis), self.basis.mesh.boundaries
        if self._is_linear or not coarse_count(layout, has_condition(problem, StateConstraint)):
            return None
        sides = sides_of(problem, layout, self.scheme, self.options.corners, names)
        is_shut_in = has_condition(problem, StateConstraint) and not len(sides.exits.facets)
        count = 0 if sides.matches else coarse_count(layout, is_shut_in)
        if not count or not (mesh := coarse_mesh(layout, count, sides.junctions)):
            return None
        return self._rough(
            with_boundary(problem, sides.on_any_mesh()), Basis(mesh, self.basis.elem)
        )

    def _beginning(self, iteration: PolicyIteration, initial: Guess) -> Start:
        start = Start(
            iteration.basis.zeros(),
            has_few_controls=self._hamiltonian.is_finite,
            is_linear=self._is_linear,
        )
        if not isinstance(initial, Solution):
            u = start.u if initial is None else plain(initial, "initial", float)
            return replace(start, u=u, is_blind=not u.any())
        if iteration.scheme.is_weak or has_condition(self.problem, StateConstraint):
            # Terms on edges need the values themselves
            return replace(start, u=initial.interpolant(iteration.basis))
        # Interpolation would turn the jumps between its cells into spikes in the Hessian.
        # Its controls carry over without those.
        operator, layout = iteration.with_obstacle(self._operator), iteration.layout
        known = None if isinstance(initial, GridSolution) else function_of(initial)
        hosts = np.zeros(len(layout.geometry.cells), dtype=int)
        if known is not None:
            inner_points = layout.geometry.inner_points[:, layout.cells]
            hosts[layout.cells] = Locator.of(known.layout.geometry)(inner_points, anywhere=True)

        def frozen(number: int, x: Array, jets: Array) -> Linearisation:
            if known is None or number == ON_EDGES:
                guess = jets_of(initial, x)
            else:
                cells = iteration.residual.blocks[number].cells
                guess = known.jets(x.reshape(2, len(cells), -1), hosts[cells]).reshape(6, -1)
            return operator(number, x, guess).at(jets - guess)

        return replace(start, operator=frozen)
