"""Newton's method for the upwind scheme, whose test functions depend on the controls.

They follow the controls until the iterate has nearly settled. Then they are fixed, since a
residual that jumps with every switch of a control need have no zero.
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
from ..problems.conditions import Free, StateConstraint
from ..problems.hjb import NEVER, Problem, has_condition
from ..schemes.edges import EdgeBlock
from ..schemes.rates import domain_gauge, isotropic, total_rate
from ..schemes.residual import ON_EDGES, Operator
from ..schemes.upwind import UpwindResidual
from ..schemes.walls import WallBlock
from .policy_iteration import PolicyIteration, Start

#: The added noise of the first step, as a share of the operator's rate over the domain.
_FIRST_NOISE = 0.2
#: The test functions are fixed at steps of this size relative to the iterate, or of the second
#: if they have stopped shrinking.
_SETTLED, _NEARLY_SETTLED = 1e-3, 2e-2
#: A stage ends after this many steps without gain, and after the second number in any case.
_PATIENCE, _LONGEST = 6, 35
#: A step that is so much longer than all before it comes from a matrix that is all but singular.
_RUNAWAY = 1e10


class UpwindIteration(PolicyIteration):
    residual: UpwindResidual

    def _residual(self) -> UpwindResidual:
        return UpwindResidual(
            self._held_layout, self.scheme, self.on_edges(self.boundary.edge_blocks)
        )

    def on_edges(self, make: Callable[[], Sequence[EdgeBlock]]) -> Sequence[EdgeBlock]:
        """This rank's share of some blocks along the boundary."""
        blocks = [] if self.communicator.rank else make()
        for block in blocks:
            block.numbers = self.local_dofs.places(block.numbers)
        return blocks

    def adapt_to(self, problem: Problem) -> bool:
        adapted = super().adapt_to(problem)
        self.residual.edges = self.on_edges(self.boundary.edge_blocks)
        return adapted

    def _iterate(
        self, operator: Operator, initial: Array, start: Start, steps: Steps
    ) -> NewtonResult:
        if self.is_linear:
            return self._fixed(operator, initial, steps, follows_once=True)
        u, size = initial, 0.0 if start.is_near else 1.0
        if start.has_no_guess:
            u, size = self._harmless_step(operator, u, steps)
        elif start.operator:
            u, size = self._step(start.operator, u, size, steps)
        least, stalled, last, change = np.inf, 0, np.inf, 0 * u
        for _ in range(_LONGEST):
            # A discount on the change, as in a time step, keeps kinks from being thrown about.
            damping = 0.0
            before, earlier = u, change
            u, size = self._step(operator, u, size, steps, damping=damping)
            change = u - before
            if size <= steps.tol:
                return NewtonResult(u, steps.history, True)
            # The region of the right controls may grow by only a cell in each step.
            advances = size > _NEARLY_SETTLED and self._are_aligned(change, earlier)
            stalled, least = (0, size) if size < 0.8 * least else (stalled + (not advances), least)
            # Among a few controls, following them often ends exactly.
            slowly = size > (0.5 if self.hamiltonian.is_finite else 0.03) * last
            if (size < _SETTLED and slowly) or stalled >= _PATIENCE:
                break
            last = size
        if size > _NEARLY_SETTLED:
            raise steps.failure("does not settle on any controls", u)
        return self._fixed(operator, u, steps)

    def _are_aligned(self, first: Array, second: Array) -> bool:
        first, second = (step / (self.linear.norm(step) + 1e-300) for step in (first, second))
        return self.linear.norm(first - second) < 1.2

    def _harmless_step(self, operator: Operator, u: Array, steps: Steps) -> tuple[Array, float]:
        """With noise and no drift, whose direction for u = 0 may be down to chance."""
        gauge, boundary = domain_gauge(self.layout.geometry), self.boundary
        # Noise in the operator needs a condition on every side, and reflected noise does not.
        reflects = has_condition(boundary.problem, Free, StateConstraint)
        must_stop = boundary.stopping.obstacle is not None and not len(boundary.exits.facets)
        is_open = len(boundary.sides.edges_of(Free)) == len(boundary.sides.choice)

        def harmless(number: int, x: Array, jets: Array) -> Linearisation:
            best = operator(number, x, 0 * jets).continuation
            row, value = best.row * [[1], [0], [0], [1], [1], [1]], best.value
            rate = total_rate(best.row, gauge) + self.scheme.least_rate
            row[3:] += np.outer(2 * _FIRST_NOISE * isotropic(gauge), rate)
            row[3:] *= not reflects or number == ON_EDGES
            if is_open and self.scheme.is_ergodic:  # nothing else would bound u
                row[0] -= rate
            if must_stop:
                prices = boundary.stopping.values(x)
                rate = rate * (np.abs(prices) < NEVER)
                row[0], value = row[0] - rate, value + rate * prices
            return replace(best, row=row, value=value).at(jets)

        noise = reflects * _FIRST_NOISE
        if is_open:
            noise *= 1e-9  # reflection would bend u at the sides, so that the next controls leave
        found = self._step(harmless, u, 1.0, steps, noise=noise)
        for edges in self.residual.edges:
            if isinstance(edges, WallBlock):
                edges.leans_inward = True
        return found

    def _step(
        self,
        operator: Operator,
        u: Array,
        last: float,
        steps: Steps,
        noise: float = 0.0,
        damping: float = 0.0,
    ) -> tuple[Array, float]:
        """The next iterate, and the size of the step relative to it."""
        if steps.are_spent:
            raise steps.failure(f"did not converge in {len(steps.history)} steps", u)
        self.residual.move_to(operator, u)
        self.residual.update_test_functions()
        vector, added = self._vector(), damping * self.residual.gram if damping else None
        if noise:
            added = noise * self.residual.noise
            vector += added @ u
        if not self.linear.is_finite(vector):
            raise steps.failure("met a residual that is not finite", u)
        # After a long step the last factorisation is of no use.
        estimate = self.linear.estimate(vector) if self.linear.ready and last < 0.05 else None
        ample = 0.0
        if estimate is not None:
            ample = 0.3 * steps.tol * self._variation(u) / (self.linear.norm(estimate) + 1e-300)
        try:
            if estimate is not None and ample >= 1:
                step = estimate
            else:
                jacobian = self.residual.jacobian(added)
                step = self.linear.solve(jacobian, vector, 1e-3, estimate, ample / 10)
        except SingularSystem as error:
            raise steps.failure(f"met a singular Jacobian ({error})", u) from None
        size, history = self.linear.norm(step), steps.history
        if len(history) > _PATIENCE and size > _RUNAWAY * max(history) > 0:
            raise steps.failure("met controls under which the process never ends", u)
        steps.record(u := u - step, size)
        # The second term lets a solution of zero be reached.
        return u, size / (self._variation(u) + 1e-6 * steps.history[0] + 1e-300)

    @cached_property
    def _ones(self) -> Array:
        """The unknowns of the constant one."""
        element, (nodal, facet, interior) = self.layout.element, self.layout.component.tables
        ones = np.zeros(self.basis.N)
        ones[nodal[0]] = ones[facet[: element.value_trace.count]] = ones[interior] = 1
        return self.local_dofs.of(ones)

    @cached_property
    def _norm_of_one(self) -> float:
        return self.linear.norm(self._ones)

    @cached_property
    def _shares(self) -> Array:
        return self.residual.gram @ self._ones / self._norm_of_one**2

    def _mean(self, u: Array) -> float:
        return self.communicator.total(self._shares @ u)

    def _variation(self, u: Array) -> float:
        """A norm to which a constant adds little, since the controls do not see it."""
        mean = self._mean(u)
        rest = self.linear.norm(u - mean * self._ones)
        return max(rest, 0.01 * float(np.hypot(rest, mean * self._norm_of_one)))

    def _fixed(
        self, operator: Operator, initial: Array, steps: Steps, follows_once: bool = False
    ) -> NewtonResult:
        def residual(u: Array) -> Array:
            self.residual.move_to(operator, u)
            if follows_once and u is initial:
                self.residual.update_test_functions()
            return self._vector()

        noise = None
        if not follows_once:
            share = self._variation(initial) / (self.linear.norm(initial) + 1e-300)
            noise = min(self._misfit(), _SETTLED * share)
        return newton.iterate(
            residual,
            self._jacobian,
            initial,
            self.linear,
            steps,
            noise=noise,
            is_linear=follows_once,
        )

    def _misfit(self) -> float:
        """The mean of |F| over the cells' rates, relative to that of |u|."""
        misfits = self.cell_means(block.misfit(best) for block, best in self.residual.pairs)
        areas = self.layout.geometry.areas
        return float(misfits @ areas / (self.sizes() @ areas + 1e-300))

    def responses(self, loads: Sequence[Array]) -> list[Array]:
        # The last factorisation may be that of quite other controls.
        jacobian, linear = self.residual.jacobian(), self.linear
        return [linear.solve(jacobian, b, 0.1, linear.estimate(b)) for b in loads]
