"""Howard's policy iteration, and Hoffman and Karp's for a game.

Every step improves the value at every node, so the iteration ends from any start.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import isfinite

import numpy as np

from ..._arrays import Array
from ...solvers.newton import ConvergenceError, NewtonResult
from ..grids.differences import Differences
from ..grids.norms import Norm, largest
from .chain import Chain, Policy
from .coupled import AnyChain, Improve
from .rates import Values
from .system import PolicySystem

#: A change of u below this share of its largest value is rounding.
_ROUNDING = 1e-13
#: A start is near the solution if it is within this share of u.
_NEAR = 0.1
#: The changes of u are not trusted to fall by more than this factor in a step.
_BEST_RATE = 0.1
#: The slopes at free sides are updated this often at most.
_MOST_SLOPES = 30

#: Takes u to the error that it may have: one number, or one for each node.
Tolerance = Callable[[Array], Array | float]


def no_action() -> None:
    pass


@dataclass(eq=False)
class PolicyIteration:
    """The iteration's state is the latest policy's ``system``, and its value ``u``.

    The iteration ends when the changes of u fall so fast that the rest is within ``tolerance``.
    For the long run, the tolerance is relative to the constant instead.
    """

    system: PolicySystem
    u: Array
    tolerance: Tolerance
    previous: Array | None = None  #: u a time step ago
    slopes: Array | None = None  #: as for :class:`Values`
    on_step: Callable[[], None] = no_action
    holds_controls: bool = False  #: whether only the decisions to stop are improved
    constant: float = 0.0
    history: list[float] = field(default_factory=list)  #: the largest change of u in each step
    next_policy: Policy = field(init=False)  #: the best one for u that is known

    @property
    def values(self) -> Values:
        inverse_step, offset = self.system.inverse_step, np.full(len(self.u), -self.constant)
        if self.previous is not None:
            offset += inverse_step * (self.previous - self.u)
        chain, tolerance = self.system.chain, self.tolerance(self.u)
        if inverse_step:
            return Values(self.u, offset, self.slopes, inverse_step, tolerance * inverse_step)
        negligible = tolerance * (abs(self.constant) if self.system.ergodic else chain.slowest_rate)
        return Values(self.u, offset, self.slopes, 0, negligible, chain.least_discount)

    @property
    def size_of_constant(self) -> float:
        """Return the scale of the ergodic constant, which the rewards set if they cancel in it."""
        return max(abs(self.constant), self.system.long_run @ np.abs(self.system.reward) / 10)

    def run(self) -> None:
        chain = self.system.chain
        if chain.opponent_can_stop or (chain.is_game and not self.holds_controls):
            self._iterate(self._reply, chain.opposed, self.holds_controls)
        else:
            self._reply()

    def _reply(self) -> None:
        """Find the player's best policy against the opponent's present one."""
        chain = self.system.chain
        if self.holds_controls or not chain.has_controls:
            self._evaluate_with_stopping()
        elif self.previous is None:
            self._iterate(self._evaluate, chain.improved, holds_controls=False)
        else:
            # A free boundary moves a node at a time, and a step's solves cost less than searches.
            self._iterate(self._evaluate_with_stopping, chain.improved, holds_controls=False)

    def _evaluate_with_stopping(self) -> None:
        if not self.system.chain.player_can_stop:
            self._evaluate()
        else:
            self._iterate(self._evaluate, self.system.chain.improved, holds_controls=True)

    def _evaluate(self) -> None:
        before = self.u
        self.next_policy = self.system.policy
        self.u, self.constant = self.system.value(
            before, self.previous, self.slopes, self.tolerance
        )
        self.history.append(largest(self.u - before))
        if not isfinite(self.history[-1]):
            raise self.failure("The values have overflowed")
        self.on_step()

    def _iterate(
        self, evaluate: Callable[[], None], improve: Improve, holds_controls: bool
    ) -> None:
        # New controls gain most at few nodes, and the error at a point is a mean of local errors.
        is_averaged = self.previous is not None and not holds_controls
        before = self.u
        evaluate()
        # After a start from afar, a small change need not be a sign of convergence.
        is_near = largest(self.u - before) <= _NEAR * largest(self.u)
        last_change = self._change(before, is_averaged) if is_near else 0.0
        # At worst, each step moves a front by one node.
        for _ in range(100 + len(self.u)):
            values, before = self.values, self.u
            current = self.system.continuation(values)
            found = improve(self.system.policy, current, values, holds_controls)
            if not found.has_changed:
                return
            # By the maximum principle, the gains bound what a time step or the constant can gain.
            is_bounded = values.inverse_step or self.system.ergodic
            if is_bounded and (found.gains <= values.negligible).all():
                self.next_policy = found.policy
                return
            earlier = self.system
            self.system = earlier.changed(found.policy, values.inverse_step)
            evaluate()
            if largest(self.u - before) <= _ROUNDING * largest(self.u):
                return
            if _waits_for_a_regime(earlier, self.system):
                continue
            change = self._change(before, is_averaged)
            if not self.system.ergodic and _has_converged(change, last_change):
                return
            last_change = change
        raise self.failure("Policy iteration has not ended")

    def _change(self, before: Array, is_averaged: bool) -> float:
        """Return the largest change of u or its root mean square, over the tolerance."""
        with np.errstate(over="ignore"):
            changes = (self.u - before) / (self.tolerance(self.u) + 1e-300)
            return float(np.sqrt(np.mean(changes**2))) if is_averaged else largest(changes)

    def failure(self, message: str) -> ConvergenceError:
        state = NewtonResult(self.u, self.history, False)
        return ConvergenceError(f"{message} after {len(self.history)} steps.", state)


def _waits_for_a_regime(earlier: PolicySystem, system: PolicySystem) -> bool:
    """Tell whether a regime has begun to go on at a node where another one still stops.

    With fast switching that changes u little until the other follows, so it shows no convergence.
    """
    if len(system.chain.regimes) == 1:
        return False
    has_begun = system.by_regime(system.goes_on & ~earlier.goes_on).any(axis=0)
    return bool((has_begun & ~system.by_regime(system.goes_on).all(axis=0)).any())


def _has_converged(change: float, last_change: float) -> bool:
    """Tell whether all further changes are within one, if they go on falling as these two have."""
    if change > last_change / 2 or not last_change:
        return False
    rate = max(change / last_change, _BEST_RATE)
    return change * rate / (1 - rate) <= 1


def slopes_of(chain: AnyChain, u: Array, rule: Callable[[Chain, Array], Array]) -> Array | None:
    """Return the gradient with which u goes on beyond the free sides, by a rule for one regime."""
    has_free_side = [regime.walls.is_free.any() for regime in chain.regimes]
    if not any(has_free_side):
        return None
    rows = zip(chain.regimes, u.reshape(-1, chain.grid.size), has_free_side, strict=True)
    return np.hstack(
        [rule(regime, own) if has else np.zeros_like(chain.grid.x) for regime, own, has in rows]
    )


def _own_slopes(chain: Chain, u: Array) -> Array:
    return np.where(chain.is_straight, Differences(chain.grid, u).boundary_gradient, 0)


def stationary(
    chain: AnyChain,
    guess: Array,
    tolerance: Callable[[Array], float],
    ergodic: bool,
    norm: Norm = largest,
    on_step: Callable[[], None] = no_action,
) -> PolicyIteration:
    """Return the finished iteration for a stationary problem.

    A drift out of a free side has no upwind difference. So the slopes there are held fixed, which
    keeps the chain monotone, and are updated until that changes little in the ``norm``.
    """
    slopes = slopes_of(chain, guess, _own_slopes)
    negligible = 0 if ergodic else tolerance(guess) * chain.slowest_rate
    values = Values(guess, np.zeros_like(guess), slopes, negligible=negligible)
    system = PolicySystem(chain, chain.greedy(values), 0, 0 if ergodic else None)
    if ergodic:  # Rounding matters least if u is small where the process spends its time.
        anchor = int(system.long_run.argmax())
        system = PolicySystem(chain, system.policy, 0, anchor, system.generator)
        guess = guess - guess[anchor]
    iteration = PolicyIteration(system, guess, tolerance, slopes=slopes, on_step=on_step)
    for _ in range(_MOST_SLOPES):
        iteration.run()
        if not iteration.system.outflow.any():
            return iteration
        iteration.system.change_by_added_discount(iteration.u)  # It refuses an infinite value.
        u = iteration.system.value_with_own_slopes(iteration.u)
        allowed = tolerance(u) * (norm(u) if ergodic else 1)
        if norm(u - iteration.u) <= max(allowed, 1e-8 * norm(u)):
            return iteration
        iteration = replace(iteration, u=u, slopes=slopes_of(chain, u, _own_slopes))
    raise iteration.failure(
        "The process leaves by a Free side, so u depends on what lies beyond it. Give that side a "
        "condition, or pass points far from it as at. The slopes there have not settled"
    )
