"""The solution of a problem on one grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..._arrays import Array, format_point
from ..._callbacks import Callback
from ..grids.grid import Grid
from ..problems.hjb import Problem
from .chain import Chain, InfiniteValue, Policy
from .cutoff import Cutoff, is_reached
from .policy_iteration import PolicyIteration, no_action, stationary
from .time_steps import ImplicitEuler, StepCheck, TimeGrid, march_in_pairs, starting_values
from .work import Count, uncounted

#: So many states of a time-dependent solve are kept, to tell where its error comes from.
#: On a large grid there are fewer, with about the second number of nodes together.
_SNAPSHOTS, _SNAPSHOT_NODES = 6, 2**21
#: The shares of the allowed error for the iteration, the controls' bounds, and the time steps.
_ITERATION, _BOUNDS, _TIME_STEPS = 0.01, 0.05, 0.4
#: A node that is visited less often than most may have a larger error, down to this share of visits.
_RAREST = 0.01
#: Twice the time steps are trusted to divide their error by this at most. At order two it is four.
_FASTEST_FALL = 6
#: What changes within this share of the span counts as a jump at the start.
_SHORTEST = 1e-4


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The values and the policy at one time."""

    chain: Chain
    policy: Policy
    u: Array
    duration: float  #: since the one before; infinite for a stationary problem


@dataclass(frozen=True, eq=False)
class GridResult:
    """The values on one grid, with what is needed to judge their error."""

    u: Array
    last: PolicyIteration
    cutoff: Cutoff
    snapshots: list[Snapshot]
    #: For each box that was cut, the largest share of its reach in use ``(m, N)``.
    usage: dict[str, Array]
    #: At each node, what the time steps, the added discount and the bounds may have changed.
    other_errors: Array
    #: The coarsest time steps that were used. They may be more than were given, and have changed u.
    steps: TimeGrid | None = None
    change_by_steps: Array | float = 0.0
    check: StepCheck | None = None

    @property
    def grid(self) -> Grid:
        return self.last.system.chain.grid

    @property
    def used(self) -> dict[str, Array]:
        return {name: shares.max(axis=1) for name, shares in self.usage.items()}

    @property
    def reaches_bounds(self) -> bool:
        return any(is_reached(used).any() for used in self.used.values())


@dataclass(frozen=True, eq=False)
class GridSolver:
    """Solves on one grid, with enough time steps and wide enough bounds on the controls.

    Errors are judged by the ``norm`` of values at the nodes. The larger tolerance holds.
    """

    problem: Problem | Callable[[float], Problem]
    grid: Grid
    norm: Callable[[Array], float]
    rtol: float
    atol: float = 0.0
    guess: Array | None = None  #: for u at the end
    start: Callback = None
    steps: TimeGrid | None = None
    most_steps: float = np.inf
    ergodic: bool = False
    check: StepCheck | None = None  #: the last one of these steps
    trusts_check: bool = True  #: whether that may stand in for one on this grid
    #: A guess at the time that the process spends at each node, from the points of interest.
    visits: Array | None = None
    count: Count = uncounted
    on_step: Callable[[], None] = no_action  #: called after each policy's evaluation
    is_pilot: bool = False  #: whether the result only serves to place a grid, with any time steps

    def __call__(self, cutoff: Cutoff) -> tuple[GridResult, Cutoff]:
        """Return the result, and the bounds on the controls to start from on the next grid."""
        result, changes = self._with_finite_value(cutoff), [0.0]
        while result.reaches_bounds:
            cutoff = result.cutoff
            if cutoff.is_spent:
                raise self._unbounded(result)
            # In the user's units, a first bound may be so tight that widening it changes little.
            is_far = len(changes) > 2 and changes[-1] > 2 * changes[-2]
            widened = cutoff.widened(result.used, times=2 if is_far else 1)
            wider = replace(self, guess=result.u, steps=result.steps)._solved(widened)
            errors = wider.other_errors + np.abs(wider.u - result.u)
            changes.append(self._change(result, wider))
            has_fallen = cutoff.converges or any(
                later < earlier / 8 for earlier, later in pairwise(changes)
            )
            if has_fallen and changes[-1] > changes[-2] > 0:  # Rounding has taken over.
                result = replace(result, other_errors=np.maximum(errors, changes[-2]))
                return result, replace(cutoff, converges=True)
            is_falling = cutoff.converges or changes[-1] <= changes[-2] / 2
            result = wider
            if is_falling and changes[-1] <= _BOUNDS * self._allowed(result.u):
                following = cutoff if result.reaches_bounds else result.cutoff
                return replace(result, other_errors=errors), replace(following, converges=True)
        return result, result.cutoff.fitted(result.used)

    def _change(self, result: GridResult, other: GridResult) -> float:
        """Return how much two results differ. A constant counts as the same share of u does."""
        change = self.norm(other.u - result.u)
        if self.ergodic:
            size = other.last.size_of_constant + 1e-300
            share = abs(other.last.constant - result.last.constant) / size
            change = max(change, share * self.norm(other.u))
        return change

    def _with_finite_value(self, cutoff: Cutoff) -> GridResult:
        """Within tight bounds, the controls may be too weak to stay inside, or to get out."""
        while True:
            try:
                return self._solved(cutoff)
            except InfiniteValue:
                if cutoff.is_spent:
                    raise
                cutoff = cutoff.widened()

    def _unbounded(self, result: GridResult) -> ValueError:
        shares = np.vstack(list(result.usage.values())).max(axis=0)
        place = self.grid.x[:, np.where(is_reached(shares), np.abs(result.u), -1).argmax()]
        return InfiniteValue(
            f"There is no best control at x = {format_point(place)}: ever larger ones keep "
            "gaining, so the value is infinite. Check the signs of f and extremum, or bound the "
            "controls."
        )

    def _allowed(self, u: Array) -> float:
        return max(self.rtol * self.norm(u), self.atol)

    def _tolerance(self, u: Array) -> float:
        """Return what the iteration for a stationary problem may leave."""
        return _ITERATION * (self.rtol if self.ergodic else self._allowed(u))

    def _euler(self, start: Array, count: int) -> ImplicitEuler:
        """Return a run whose ``count`` steps share the errors that its iterations may leave."""
        least = self._allowed(start if self.guess is None else self.guess)
        share: Array | float = _ITERATION / count
        if self.visits is not None and (mean := self.visits.mean()) > 0:
            share = share / np.clip(self.visits / mean, _RAREST, 1)

        def tolerance(u: Array) -> Array:
            return share * np.maximum(least, self.rtol * np.abs(u))

        return ImplicitEuler(start, tolerance, self.on_step)

    def _solved(self, cutoff: Cutoff) -> GridResult:
        if self.steps is not None:
            return self._in_time(cutoff, self.steps)
        assert isinstance(self.problem, Problem)
        chain = Chain(self.problem, self.grid, cutoff, self.count)
        guess = np.zeros(self.grid.size) if self.guess is None else self.guess
        last = stationary(chain, guess, self._tolerance, self.ergodic, self.norm, self.on_step)
        u = last.u - self.grid.volumes @ last.u if self.ergodic else last.u
        snapshots = [Snapshot(chain, last.system.policy, last.u, np.inf)]
        chain.release()
        usage = self._usage(cutoff, self.problem, last)
        errors = np.abs(last.system.change_by_added_discount(last.u))
        return GridResult(u, last, cutoff, snapshots, usage, errors)

    def _problem_at(self, time: float) -> Problem:
        return self.problem(time) if callable(self.problem) else self.problem

    def _in_time(self, cutoff: Cutoff, steps: TimeGrid) -> GridResult:
        """Extrapolate from these steps and twice as many, and correct that from twice as many again.

        The steps are doubled until the correction is small. It is taken from the grid before if the
        steps act here as they did there.
        """

        @lru_cache(1)
        def chain_of(time: float) -> Chain:
            return Chain(self._problem_at(time), self.grid, cutoff, self.count)

        def chain_at(time: float) -> Chain:
            return chain_of(time if callable(self.problem) else 0)

        start = starting_values(self.start, self.grid)
        if self.is_pilot:
            steps = self._through_initial_layer(chain_at, steps, start)
        result = self._extrapolated(cutoff, chain_at, steps, start)
        limit, change, check = result.u, self.norm(result.other_errors), self.check
        before = limit if check is None else limit + check.correction_on(self.grid)
        foretold = 0.0 if check is None else check.least_error
        check = check if self.trusts_check else None
        correction, least = np.zeros(len(limit)), 0.0
        while not self.is_pilot:
            if check is None or not check.holds_on(self.grid, change):
                del result  # Its policies are as large as the next run's.
                result = self._extrapolated(cutoff, chain_at, steps.refined(2), start)
                check = StepCheck(self.grid, result.u - limit, change, foretold)
            correction, allowed = check.correction_on(self.grid), self._allowed(limit)
            # A correction may be small by chance. What is left is at least the square of the first
            # order's share of u, which the last run has halved.
            least = max(foretold, self.rtol * (change / 2) * (change / 2 / (allowed + 1e-300)))
            error = max(self.norm(correction), least)
            if error <= _TIME_STEPS * allowed or 8 * len(steps) > self.most_steps:
                break
            steps, check, foretold = steps.refined(2), None, error / _FASTEST_FALL
            if result.steps != steps:
                result = self._extrapolated(cutoff, chain_at, steps, start)
            limit, change = result.u, self.norm(result.other_errors)
        result.last.system.chain.release()
        return replace(
            result,
            u=limit + correction,
            other_errors=np.maximum(np.abs(correction), least),
            steps=steps,
            check=check,
            change_by_steps=limit + correction - before,
        )

    def _through_initial_layer(
        self, chain_at: Callable[[float], Chain], steps: TimeGrid, start: Array
    ) -> TimeGrid:
        """Add shorter steps at the start, as long as those change u almost as much as the first.

        After a kink a ninth of the step would change it a third as much, and else still less.
        """

        def change_in_first(steps: TimeGrid) -> float:
            time, length = next(iter(steps))
            return self.norm(self._euler(start, 1).step(chain_at(time), length).u - start)

        change = change_in_first(steps)
        while steps.breaks[1] > _SHORTEST:
            shorter = steps.with_shorter_start()
            before, change = change, change_in_first(shorter)
            if change <= before / 2:
                break
            steps = shorter
        return steps

    def _extrapolated(
        self, cutoff: Cutoff, chain_at: Callable[[float], Chain], steps: TimeGrid, start: Array
    ) -> GridResult:
        """Extrapolate from these steps and their halves. The error is what that has changed."""
        snapshots, duration, short_steps = [], 0.0, steps.refined(2)
        usage: dict[str, Array] = {}
        count = np.clip(_SNAPSHOT_NODES // self.grid.size, 2, _SNAPSHOTS)
        kept = np.ceil(np.linspace(0, len(short_steps), count + 1)[1:]) - 1
        whole, halves = self._euler(start, len(steps)), self._euler(start, len(short_steps))
        states = march_in_pairs(chain_at, steps, whole, halves)
        for number, (step, (time, length)) in enumerate(zip(states, short_steps, strict=True)):
            duration += length
            if number in kept:
                snapshots.append(Snapshot(step.system.chain, step.system.policy, step.u, duration))
                duration = 0
            if cutoff.reaches:
                shares = self._usage(cutoff, self._problem_at(time), step)
                usage = {name: np.maximum(s, usage.get(name, 0)) for name, s in shares.items()}
        change = halves.u - whole.u
        return GridResult(halves.u + change, step, cutoff, snapshots, usage, np.abs(change), steps)

    def _usage(self, cutoff: Cutoff, problem: Problem, last: PolicyIteration) -> dict[str, Array]:
        policy = last.system.policy
        controls = {"controls": policy.actions.controls, "opposing": policy.beta}
        shares = cutoff.shares(problem, self.grid.x, controls)
        return {name: share * last.system.goes_on for name, share in shares.items()}
