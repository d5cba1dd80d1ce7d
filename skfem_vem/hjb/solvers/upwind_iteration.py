"""Policy iteration for the upwind scheme, whose test functions depend on the controls.

They are updated with the controls until the iterate has nearly settled. Then they are fixed, since
a residual that jumps with every switch of a control need have no zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ...solvers import newton
from ...solvers.factorisation import SingularSystem
from ...solvers.newton import NewtonResult, Steps
from ..controls.pointwise import Linearisation
from ..problems.hjb import NEVER, Problem
from ..schemes.edges import EdgeBlock
from ..schemes.rates import domain_gauge, isotropic, total_rate
from ..schemes.residual import ON_EDGES, KnownJets, Operator
from ..schemes.upwind import UpwindResidual
from .policy_iteration import PolicyIteration, Start

#: The artificial diffusion of a start without a guess, as a share of the rate over the domain.
_ARTIFICIAL_DIFFUSION = 0.2
#: A step has stalled unless it is below this share of the shortest one before it.
_GAIN = 0.8
#: Two steps of unit length go the same way if they are closer than this, which is about 75°.
_ALIGNED = 1.2
#: From this many stalled steps on, the steps are damped. Newton's method often stalls once.
_SETBACKS = 2
#: The damping is a discount of this many times the last relative step, and so fades as u settles.
_DAMPING = 10
#: The test functions are fixed at relative steps below the first size, or below the second if the
#: steps have stalled for good.
_SETTLED, _NEARLY_SETTLED = 1e-3, 2e-2
#: They have stalled for good after this many stalled steps in a row.
_PATIENCE = 6
#: The test functions are updated for at most this many steps, whatever ``max_iterations`` is.
_LONGEST = 35
#: While each step is below this share of the last, updating the test functions still pays. Among
#: finitely many controls it often ends exactly, so there the second share holds.
_FAST, _FAST_IF_FINITE = 0.03, 0.5
#: After a longer relative step, the last factorisation is of no use.
_REUSABLE = 0.05


class UpwindIteration(PolicyIteration):
    residual: UpwindResidual

    def _residual(self) -> UpwindResidual:
        return UpwindResidual(
            self._held_layout, self.scheme, self.on_edges(self.boundary.edge_blocks)
        )

    def on_edges(self, make: Callable[[], Sequence[EdgeBlock]]) -> Sequence[EdgeBlock]:
        """Return this rank's share of the blocks that ``make`` gives. Rank 0 has them all."""
        blocks = [] if self.communicator.rank else make()
        for block in blocks:
            block.numbers = self.rank_dofs.places(block.numbers)
        return blocks

    def adapt_to(self, problem: Problem) -> bool:
        if not super().adapt_to(problem):
            return False
        self.residual.edges = self.on_edges(self.boundary.edge_blocks)
        return True

    def _iterate(
        self, operator: Operator, initial: Array, start: Start, steps: Steps
    ) -> NewtonResult:
        if self.is_linear:
            return self._with_fixed_test_functions(operator, initial, steps)
        u, size = initial, 0.0 if start.is_near else 1.0
        if start.guess is not None:
            u, size = self._step(operator, u, size, steps, guess=start.guess)
        elif start.has_no_guess:
            # Diffusion carries g inside. Without exits it would only make u level at the sides.
            diffusion = _ARTIFICIAL_DIFFUSION if len(self.boundary.exits.facets) else 0.0
            u, size = self._step(self._without_drift(operator), u, 1.0, steps, diffusion=diffusion)
        fast = _FAST_IF_FINITE if self.hamiltonian.is_finite else _FAST
        least, last, stalled, setbacks = np.inf, np.inf, 0, 0
        change = np.zeros_like(u)
        for _ in range(_LONGEST):
            # As in a step in pseudo-time, this keeps kinks from being thrown about.
            damping = min(1, _DAMPING * size) if setbacks >= _SETBACKS and size > _SETTLED else 0
            before, last_change = u, change
            u, size = self._step(operator, u, size, steps, damping=damping)
            change = u - before
            if size <= steps.tol:
                return NewtonResult(u, steps.history, True)
            if size < _GAIN * least:
                least, stalled = size, 0
            elif size <= _NEARLY_SETTLED or not self._are_aligned(change, last_change):
                stalled, setbacks = stalled + 1, setbacks + 1
            if fast * last < size < _SETTLED or stalled >= _PATIENCE:
                break
            last = size
        if size > _NEARLY_SETTLED:
            raise steps.failure("does not settle on any controls", u)
        return self._with_fixed_test_functions(operator, u, steps)

    def _are_aligned(self, first: Array, second: Array) -> bool:
        """Tell whether two steps go the same way, as when a free boundary moves a cell in each."""
        first, second = (step / (self.linear.norm(step) + 1e-300) for step in (first, second))
        return self.linear.norm(first - second) < _ALIGNED

    def _without_drift(self, operator: Operator) -> Operator:
        """Return the operator of a process that stays where it is, as a start without a guess.

        The direction of the best drift for u = 0 may be down to chance.
        """
        gauge, boundary = domain_gauge(self.layout.geometry), self.boundary
        has_exit = len(boundary.exits.facets) > 0

        def at_rest(number: int, x: Array, jets: Array) -> Linearisation:
            best = operator(number, x, np.zeros_like(jets)).continuation
            rate = total_rate(best.row, gauge) + self.scheme.least_rate
            row, value = np.zeros_like(best.row), best.value
            row[0] = best.row[0]
            if has_exit and number == ON_EDGES:  # A weak condition acts only on what crosses.
                row[3:] = np.outer(2 * _ARTIFICIAL_DIFFUSION * isotropic(gauge), rate)
            if not has_exit and boundary.stopping.obstacle is not None:
                prices = boundary.stopping.values(x)
                stopping = rate * (np.abs(prices) < NEVER)
                row[0], value = row[0] - stopping, value + stopping * prices
            if not has_exit:  # Something must end the process.
                row[0] = np.where(row[0] == 0, -rate, row[0])
            return replace(best, row=row, value=value).at(jets)

        return at_rest

    def _step(
        self,
        operator: Operator,
        u: Array,
        last: float,
        steps: Steps,
        *,
        guess: KnownJets | None = None,
        diffusion: float = 0.0,
        damping: float = 0.0,
    ) -> tuple[Array, float]:
        """Return the next iterate and the step's relative size, which was ``last`` before."""
        if steps.are_spent:
            raise steps.failure(f"did not converge in {len(steps.history)} steps", u)
        self.residual.move_to(operator, u, guess)
        self.residual.update_test_functions()
        vector, added = self._vector(), damping * self.residual.gram if damping else None
        if diffusion:
            added = diffusion * self.residual.artificial_diffusion
            vector += added @ u
        if not self.linear.is_finite(vector):
            raise steps.failure("met a residual that is not finite", u)
        estimate, enough = None, 0.0  # the relative accuracy that the step needs
        if self.linear.ready and last < _REUSABLE:
            estimate = self.linear.estimate(vector)
            enough = 0.3 * steps.tol * self._variation(u) / (self.linear.norm(estimate) + 1e-300)
        try:
            if estimate is not None and enough >= 1:
                step = estimate
            else:
                jacobian = self.residual.jacobian(added)
                step = self.linear.solve(jacobian, vector, 1e-3, estimate, enough / 10)
        except SingularSystem as error:
            raise steps.failure(f"met a singular Jacobian ({error})", u) from None
        u, size = u - step, self.linear.norm(step)
        steps.record(u, size)
        # The second term lets a solution of zero be reached.
        return u, size / (self._variation(u) + 1e-6 * steps.history[0] + 1e-300)

    @cached_property
    def _ones(self) -> Array:
        """Return the unknowns of the constant function one."""
        element, (nodal, facet, interior) = self.layout.element, self.layout.component.tables
        ones = np.zeros(self.basis.N)
        ones[nodal[0]] = ones[facet[: element.value_trace.count]] = ones[interior] = 1
        return self.rank_dofs.of(ones)

    @cached_property
    def _norm_of_one(self) -> float:
        return self.linear.norm(self._ones)

    @cached_property
    def _shares(self) -> Array:
        return self.residual.gram @ self._ones / self._norm_of_one**2

    def _mean(self, u: Array) -> float:
        return self.communicator.total(self._shares @ u)

    def _variation(self, u: Array) -> float:
        """Return a norm to which a constant adds little, since the controls do not see it."""
        mean = self._mean(u)
        rest = self.linear.norm(u - mean * self._ones)
        return max(rest, 0.01 * float(np.hypot(rest, mean * self._norm_of_one)))

    def _with_fixed_test_functions(
        self, operator: Operator, initial: Array, steps: Steps
    ) -> NewtonResult:
        """Run Newton's method, which may stall at a size below the scheme's own error."""

        def residual(u: Array) -> Array:
            self.residual.move_to(operator, u)
            if self.is_linear and u is initial:
                self.residual.update_test_functions()
            return self._vector()

        roughness = None
        if not self.is_linear:
            share = self._variation(initial) / (self.linear.norm(initial) + 1e-300)
            roughness = min(self._misfit(), _SETTLED * share)
        return newton.iterate(
            residual,
            self._jacobian,
            initial,
            self.linear,
            steps,
            roughness=roughness,
            is_linear=self.is_linear,
        )

    def _misfit(self) -> float:
        """Return the mean of |F| over the cells' rates, relative to the mean of |u|."""
        misfits = self.cell_means(
            block.scaled_residual(best) for block, best in self.residual.pairs
        )
        areas = self.layout.geometry.areas
        return float(misfits @ areas / (self.sizes() @ areas + 1e-300))

    def responses(self, loads: Sequence[Array]) -> list[Array]:
        # The last factorisation may be that of quite other controls.
        jacobian, linear = self.residual.jacobian(), self.linear
        return [linear.solve(jacobian, b, 0.1, linear.estimate(b)) for b in loads]
