"""Newton's method for the upwind scheme, whose test functions depend on the controls.

They follow the controls until the iterate has nearly settled. Then they are fixed, since a
residual that jumps with every switch of a control need have no zero.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...solvers import newton
from ...solvers.linear import SingularSystem
from ...solvers.newton import ConvergenceError, NewtonResult, Steps
from ..controls.pointwise import Linearisation
from ..schemes.rates import domain_gauge, total_rate
from ..schemes.residual import Operator
from ..schemes.upwind import UpwindResidual
from .policy_iteration import PolicyIteration, Start

logger = logging.getLogger(__name__)

#: The added noise of successive steps, as a share of the operator's rate over the domain.
_AT_ONCE = (0.2,)
_GRADUALLY = tuple(0.2 / 2 ** np.arange(10))
#: The test functions are fixed at steps of this size relative to the iterate, or of the second
#: if they have stopped shrinking.
_SETTLED, _NEARLY_SETTLED = 1e-3, 2e-2
#: A stage ends after this many steps without gain, and after the second number in any case.
_PATIENCE, _LONGEST = 6, 25


class UpwindIteration(PolicyIteration):
    residual: UpwindResidual

    def _residual(self) -> UpwindResidual:
        return UpwindResidual(self.layout, self.scheme)

    def _iterate(
        self, operator: Operator, initial: Array, start: Start, steps: Steps
    ) -> NewtonResult:
        if start.is_linear:
            return self._fixed(operator, initial, steps, follows_once=True)
        try:
            return self._from(initial, operator, start, _AT_ONCE * start.is_blind, steps)
        except ConvergenceError:
            if steps.are_spent:
                raise
        logger.info("Starting again, with noise that is taken away gradually.")
        return self._from(initial, operator, Start(initial, is_blind=True), _GRADUALLY, steps)

    def _from(
        self, u: Array, operator: Operator, start: Start, noises: Sequence[float], steps: Steps
    ) -> NewtonResult:
        def harmless(number: int, x: Array, jets: Array) -> Linearisation:
            return operator(number, x, 0 * jets).at(jets)

        first, size = harmless if start.is_blind else start.operator, 1.0 * (not start.is_near)
        if first is not None:
            noisy = self._changed(first, noise=sum(noises[:1]))
            u, size = self._step(_without_drift(noisy) if start.is_blind else noisy, u, size, steps)
        for noise in noises[1:]:
            u, size = self._step(self._changed(operator, noise=noise), u, size, steps)
        least, stalled, last = np.inf, 0, np.inf
        for _ in range(_LONGEST):
            # A discount on the change, as in a time step, keeps kinks from being thrown about.
            damping = min(1, 10 * size) if len(noises) > 1 and size > _SETTLED else 0
            u, size = self._step(self._changed(operator, damping=damping), u, size, steps)
            if size <= steps.tol:
                return NewtonResult(u, steps.history, True)
            stalled, least = (0, size) if size < 0.8 * least else (stalled + 1, least)
            # Among a few controls, following them often ends exactly.
            slowly = size > (0.5 if start.has_few_controls else 0.03) * last
            if (size < _SETTLED and slowly) or stalled >= _PATIENCE:
                break
            last = size
        if size > _NEARLY_SETTLED:
            raise steps.failure("does not settle on any controls", u)
        return self._fixed(operator, u, steps)

    def _step(self, operator: Operator, u: Array, last: float, steps: Steps) -> tuple[Array, float]:
        """The next iterate, and the size of the step relative to it."""
        if steps.are_spent:
            raise steps.failure(f"did not converge in {len(steps.history)} steps", u)
        self.residual.move_to(operator, u)
        self.residual.follow()
        if not np.isfinite(vector := self._vector()).all():
            raise steps.failure("met a residual that is not finite", u)
        # After a long step the last factorisation is of no use.
        estimate = self.linear.estimate(vector) if self.linear.ready and last < 0.05 else None
        try:
            step = self.linear.solve(self.residual.jacobian(), vector, 1e-3, estimate)
        except SingularSystem as error:
            raise steps.failure(f"met a singular Jacobian ({error})", u) from None
        steps.record(u := u - step, size := self.linear.norm(step))
        return u, size / (self.linear.norm(u) + 1e-300)

    def _fixed(
        self, operator: Operator, initial: Array, steps: Steps, follows_once: bool = False
    ) -> NewtonResult:
        def residual(u: Array) -> Array:
            self.residual.move_to(operator, u)
            if follows_once and u is initial:
                self.residual.follow()
            return self._vector()

        noise = None if follows_once else min(self._misfit(), _SETTLED)
        return newton.iterate(
            residual,
            lambda u: self.residual.jacobian(),
            initial,
            self.linear,
            steps,
            noise=noise,
        )

    def _changed(self, operator: Operator, noise: float = 0.0, damping: float = 0.0) -> Operator:
        if not (noise or damping):
            return operator
        gauge = domain_gauge(self.layout.geometry)

        def changed(number: int, x: Array, jets: Array) -> Linearisation:
            best = operator(number, x, jets)
            rate = total_rate(best.row, gauge) + self.scheme.least_rate
            added = np.outer([0, 0, 0, noise / gauge[0], 0, noise / gauge[2]], rate)
            value = best.value + (added * jets).sum(axis=0)
            added[0] = -damping * rate
            return replace(best, value=value, row=best.row + added)

        return changed

    def _misfit(self) -> float:
        """The mean of |F| over the cells' rates, relative to that of |u|."""
        residual, sums = self.residual, np.zeros(2)
        for block, best in zip(residual.blocks, residual.linearisations, strict=True):
            sums += [
                (np.abs(a) * block.dx).sum()
                for a in (block.misfit(best), block.values(residual.at))
            ]
        misfit, size = self.communicator.sum(sums)
        return float(misfit / (size + 1e-300))

    def responses(self, loads: Sequence[Array]) -> list[Array]:
        # The last factorisation may be that of quite other controls.
        jacobian, linear = self.residual.jacobian(), self.linear
        return [
            linear.solve(jacobian, b, 0.1, linear.estimate(b))
            for b in map(self.communicator.sum, loads)
        ]


def _without_drift(operator: Operator) -> Operator:
    """A first control whose direction is down to chance would put the kinks in the wrong place."""

    def driftless(number: int, x: Array, jets: Array) -> Linearisation:
        best = operator(number, x, jets)
        value = best.value - (best.row[1:3] * jets[1:3]).sum(axis=0)
        return replace(best, value=value, row=best.row * [[1], [0], [0], [1], [1], [1]])

    return driftless


def iteration_type(is_upwind: bool) -> type[PolicyIteration]:
    return UpwindIteration if is_upwind else PolicyIteration
