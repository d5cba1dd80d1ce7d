"""A stationary solve with a given scheme: its start, and the checks of its result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array
from ...assembly.basis import Basis
from ...assembly.layout import layout_of
from ...mesh.core.locate import Locator
from ...solvers.communicator import Communicator
from ...solvers.newton import (
    ConvergenceError,
    NewtonResult,
)
from ..controls.cordes import Cordes, warn_of_failure
from ..controls.pointwise import Linearisation, Pointwise
from ..problems.coefficients import SingularDiffusion
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem
from ..schemes.checks import check_controls, cordes_in_use, require_bounded
from ..schemes.scheme import Scheme
from ..solution.solution import Solution, function_of
from .bounds import bounds_of, require_within
from .coarse import coarse_mesh
from .doubt import Doubt, advice, doubt_of
from .policy_iteration import Options, PolicyIteration, Start
from .upwind_iteration import iteration_type


class Unsuited(Exception):
    """The first look at the coefficients missed what rules out a Cordes scheme."""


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

    def _iteration(self) -> PolicyIteration:
        kind = iteration_type(self.scheme.is_upwind)
        return kind(self.basis, self.scheme, self.problem, self.options, self.communicator)

    def _operator(self, number: int, x: Array, jets: Array) -> Linearisation:
        return self._hamiltonian(x, jets)

    def _solution(self, iteration: PolicyIteration, result: NewtonResult) -> Solution:
        return Solution(iteration.function(self.problem, result.u), result, self.cordes)

    def checked(self, initial: Solution | ArrayLike | None, may_change: bool) -> Solution:
        """With ``may_change``, a Cordes scheme that proves unfit raises :class:`Unsuited`."""
        may_change &= not (self.scheme.is_upwind or isinstance(self.problem, MongeAmpereProblem))
        try:
            guess = self._coarse() if initial is None else initial
            iteration = self._iteration()
            iteration.setting.check()
            result, doubt = self._converged(
                iteration, _beginning(iteration, self._hamiltonian, guess)
            )
        except SingularDiffusion:
            # Other ranks would not hear of it.
            if may_change and self.communicator.size == 1:
                raise Unsuited from None
            raise
        except ConvergenceError as error:
            if may_change and not self._recheck(iteration):
                raise Unsuited from None
            require_bounded(iteration.residual)
            iteration.setting.check_corners(None)
            last = self._solution(iteration, error.solution)
            raise ConvergenceError(f"{error} {advice(self.scheme)}", last) from None
        held = self.cordes.holds
        if not self.scheme.is_upwind and not self._recheck(iteration):
            if may_change:
                raise Unsuited
            if held:
                warn_of_failure(self.cordes)
        check_controls(self._hamiltonian, iteration.residual)
        iteration.setting.check_corners(result.u)
        if doubt is not None:
            doubt.warn()
        return self._solution(iteration, result)

    def _recheck(self, iteration: PolicyIteration) -> bool:
        self.cordes = cordes_in_use(self.cordes, iteration.residual, self.communicator)
        return self.cordes.holds

    def _converged(
        self, iteration: PolicyIteration, start: Start
    ) -> tuple[NewtonResult, Doubt | None]:
        result = iteration.solve(self._operator, start)
        if iteration.found_zero(result):
            return result, None
        bounds = bounds_of(iteration)
        require_within(bounds, iteration, result)
        return result, doubt_of(iteration, result.u, bounds)

    def _coarse(self) -> Solution | None:
        """The solution on a much coarser mesh, if that is worth having."""
        if self._hamiltonian.is_linear or not (mesh := coarse_mesh(layout_of(self.basis))):
            return None
        rough = Options(tol=1e-4, max_iterations=60 if self.scheme.is_upwind else 30)
        stage = replace(self, basis=Basis(mesh, self.basis.elem), options=rough)
        guess, iteration = stage._coarse(), stage._iteration()
        try:
            result = iteration.solve(
                self._operator, _beginning(iteration, self._hamiltonian, guess)
            )
        except ConvergenceError:
            return None
        return stage._solution(iteration, result)


def _beginning(
    iteration: PolicyIteration, hamiltonian: Pointwise, initial: Solution | ArrayLike | None
) -> Start:
    start = Start(
        iteration.basis.zeros(),
        has_few_controls=hamiltonian.is_finite,
        is_linear=hamiltonian.is_linear,
    )
    if not isinstance(initial, Solution):
        u = start.u if initial is None else np.asarray(initial, dtype=float)
        return replace(start, u=u, is_blind=not u.any())
    # Interpolation would turn the jumps between its cells into spikes in the Hessian.
    # Its controls carry over without those.
    layout, known = iteration.layout, function_of(initial)
    inner_points = layout.geometry.inner_points[:, layout.cells]
    hosts = Locator.of(known.layout.geometry)(inner_points, anywhere=True)

    def frozen(number: int, x: Array, jets: Array) -> Linearisation:
        rows = layout.blocks[number].rows
        guess = known.jets(x.reshape(2, len(rows), -1), hosts[rows]).reshape(6, -1)
        return hamiltonian(x, guess).at(jets - guess)

    return replace(start, operator=frozen)
