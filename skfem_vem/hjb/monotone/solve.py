"""The solution of a problem on one grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..._arrays import Array, format_point
from ..._callbacks import Callback
from ..grids.grid import Grid
from ..problems.hjb import Problem
from .chain import Chain, InfiniteValue, Policy
from .cutoff import Cutoff, is_reached
from .policy_iteration import PolicyIteration, stationary
from .time_steps import TimeGrid, march, starting_values

#: So many states of a time-dependent solve are kept, to tell where its error comes from.
_SNAPSHOTS = 6
#: The iteration and the bounds on the controls may each leave this share of the allowed error.
_ITERATION, _BOUNDS = 0.01, 0.05


@dataclass(frozen=True, eq=False)
class Snapshot:
    chain: Chain
    policy: Policy
    u: Array
    duration: float  #: since the one before; infinite for a stationary problem


@dataclass(eq=False)
class GridResult:
    u: Array
    last: PolicyIteration
    cutoff: Cutoff
    snapshots: list[Snapshot] = field(default_factory=list)
    #: For each box that was cut, the largest share of its reach in use ``(m, N)``.
    usage: dict[str, Array] = field(default_factory=dict)
    #: What the trace of discount and the bounds on the controls may have changed at each node.
    bias: Array | float = 0.0
    #: The change that extrapolation over the time steps has made.
    time_correction: Array | float = 0.0

    @property
    def grid(self) -> Grid:
        return self.last.system.chain.grid

    @property
    def used(self) -> dict[str, Array]:
        return {name: shares.max(axis=1) for name, shares in self.usage.items()}


@dataclass(frozen=True, eq=False)
class GridSolver:
    """Errors are judged by their mean with the ``weights`` at the nodes, relative to that of u."""

    problem: Problem | Callable[[float], Problem]
    grid: Grid
    weights: Array
    rtol: float
    guess: Array | None = None  #: for u at the end
    start: Callback = None
    steps: TimeGrid | None = None
    ergodic: bool = False

    def __call__(self, cutoff: Cutoff) -> tuple[GridResult, Cutoff]:
        """Return the result, and the bounds on the controls to start from on the next grid."""
        result, last_change = self._with_finite_value(cutoff), 0.0
        while any(is_reached(used).any() for used in result.used.values()):
            cutoff = result.cutoff
            if cutoff.is_spent:
                raise self._unbounded(result)
            wider = replace(self, guess=result.u)._solved(cutoff.widened(result.used))
            changes, size = np.abs(wider.u - result.u), self.weights @ np.abs(wider.u)
            result, change = wider, self.weights @ changes
            # In the user's units, a first bound may be so tight that widening it changes little.
            is_falling = cutoff.converges or change <= last_change / 2 or not changes.any()
            if is_falling and change <= _BOUNDS * self.rtol * size:
                result.bias = result.bias + changes
                return result, replace(cutoff, converges=True)
            last_change = change
        return result, result.cutoff.fitted(result.used)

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
        return ValueError(
            f"There is no best control at x = {format_point(place)}: ever larger ones keep "
            "gaining, so the value is infinite. Check the signs of f and extremum, or bound the "
            "controls."
        )

    @property
    def _tolerance(self) -> float:
        if self.guess is None:
            return 0.0
        return float(_ITERATION * self.rtol * (self.weights @ np.abs(self.guess)))

    def _solved(self, cutoff: Cutoff) -> GridResult:
        if self.steps is not None:
            return self._in_time(cutoff, self.steps)
        assert isinstance(self.problem, Problem)
        chain = Chain(cutoff.bounded(self.problem), self.grid)
        guess = np.zeros(self.grid.size) if self.guess is None else self.guess
        last = stationary(chain, guess, self._tolerance, self.ergodic)
        result = GridResult(last.u, last, cutoff, bias=np.abs(last.system.bias(last.u)))
        if self.ergodic:
            result.u = last.u - self.grid.volumes @ last.u
        result.snapshots.append(Snapshot(chain, last.system.policy, last.u, np.inf))
        result.usage = self._usage(cutoff, self.problem, last)
        return result

    def _in_time(self, cutoff: Cutoff, steps: TimeGrid) -> GridResult:
        """Extrapolate from these steps and twice as many, which makes them of second order."""

        def problem_at(time: float) -> Problem:
            return self.problem(time) if callable(self.problem) else self.problem

        @lru_cache(1)
        def chain_of(time: float) -> Chain:
            return Chain(cutoff.bounded(problem_at(time)), self.grid)

        def chain_at(time: float) -> Chain:
            return chain_of(time if callable(self.problem) else 0)

        start, fine = starting_values(self.start, self.grid), steps.refined(2)
        for step in march(chain_at, steps, start, self._tolerance):
            coarse = step.u
        snapshots, duration = [], 0.0
        usage: dict[str, Array] = {}
        kept = np.ceil(np.linspace(0, len(fine), _SNAPSHOTS + 1)[1:]) - 1
        states = zip(fine, march(chain_at, fine, start, self._tolerance), strict=True)
        for number, ((time, length), step) in enumerate(states):
            duration += length
            if number in kept:
                snapshots.append(Snapshot(step.system.chain, step.system.policy, step.u, duration))
                duration = 0
            if cutoff.reaches:
                shares = self._usage(cutoff, problem_at(time), step)
                usage = {n: np.maximum(s, usage.get(n, 0)) for n, s in shares.items()}
        correction = step.u - coarse
        return GridResult(step.u + correction, step, cutoff, snapshots, usage, 0.0, correction)

    def _usage(self, cutoff: Cutoff, problem: Problem, last: PolicyIteration) -> dict[str, Array]:
        policy = last.system.policy
        controls = {"controls": policy.actions.controls, "opposing": policy.beta}
        shares = cutoff.shares(problem, self.grid.x, controls)
        return {name: share * last.system.goes_on for name, share in shares.items()}
