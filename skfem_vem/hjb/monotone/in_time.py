"""The solution of a time-dependent problem on one grid, with enough time steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..._arrays import Array
from .coupled import AnyChain, chain_for
from .cutoff import Cutoff, Key
from .events import after_event
from .feedback import stopped_shares
from .result import GridResult, Snapshot
from .solve import FOR_ITERATION, GridSolver
from .time_steps import TO_COME, ImplicitEuler, StepCheck, TimeGrid, march_in_pairs, starting_values

#: So many states are kept, to tell where the error comes from.
_SNAPSHOTS = 6
#: On a large grid fewer states are kept, with about so many nodes together, to save memory.
_SNAPSHOT_NODES = 2**21
#: The time steps may cause this share of the allowed error.
_FOR_STEPS = 0.4
#: The iteration may leave more at a node that is seldom visited, down to this share of the mean.
_RAREST = 0.01
#: Twice the time steps are trusted to divide their error by this at most. At order two it is four.
_FASTEST_FALL = 6
#: What changes within this share of the span counts as a jump at the start.
_SHORTEST = 1e-4

ChainAt = Callable[[float], AnyChain]


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeSolver(GridSolver):
    """This solver extrapolates from some steps and their halves, and checks with twice as many.

    The ``steps`` are doubled until the correction from the check is small. The ``check`` from an
    earlier grid is used if two grids have agreed on it, and the steps act here as they did there.
    """

    steps: TimeGrid
    most_steps: float
    check: StepCheck | None
    #: A guess at the time that the process spends at each node, from the points of interest.
    visits: Array | None
    is_pilot: bool  #: whether the result only serves to place a grid, with any time steps

    def _after(self, result: GridResult) -> TimeSolver:
        assert result.steps is not None
        return replace(self, guess=result.u, steps=result.steps)

    @cached_property
    def _start(self) -> Array:
        return starting_values(self.statement.starts, self.grid)

    def _solved(self, cutoff: Cutoff) -> GridResult:
        @lru_cache(1)
        def chain_of(time: float) -> AnyChain:
            return chain_for(self.statement.coupled_at(time), self.grid, cutoff, self.count)

        def chain_at(time: float) -> AnyChain:
            return chain_of(time if callable(self.statement.problem) else 0)

        if self.is_pilot:
            result = self._extrapolated(cutoff, chain_at, self._through_initial_layer(chain_at))
            result = replace(result, other_errors=np.zeros_like(result.u))
        else:
            result = self._corrected(cutoff, chain_at)
        result.last.system.chain.release()
        return result

    def _corrected(self, cutoff: Cutoff, chain_at: ChainAt) -> GridResult:
        steps, check = self.steps, self.check
        result = self._extrapolated(cutoff, chain_at, steps)
        before = result.u if check is None else result.u + check.correction_on(self.grid)
        least = 0.0 if check is None else check.least_error
        while True:
            limit, change = result.u, self.norm(result.other_errors)
            allowed = self._allowed(limit)
            if check is None or not check.holds_on(self.grid, change, _FOR_STEPS * allowed):
                del result  # Its policies are as large as the next run's.
                result = self._extrapolated(cutoff, chain_at, steps.refined(2))
                correction, uncertainty = result.u - limit, np.inf
                if check is not None:
                    uncertainty = TO_COME * self.norm(correction - check.correction_on(self.grid))
                missed = _by_low_order(change, self.norm(result.other_errors))
                check = StepCheck(self.grid, correction, change, missed, least, uncertainty)
            correction = check.correction_on(self.grid)
            # A correction may be small by chance. If the relative error of first order is e, which
            # is half the change for the last run, then that of second order is about e².
            second_order = self.rtol * (change / 2) * (change / 2 / (allowed + 1e-300))
            error = max(self.norm(correction) + check.missed, least, second_order)
            if error <= _FOR_STEPS * allowed or 8 * len(steps) > self.most_steps:
                break
            steps, check, least = steps.refined(2), None, error / _FASTEST_FALL
            if result.steps != steps:
                result = self._extrapolated(cutoff, chain_at, steps)
        # With no grid to compare, nothing is known of that. The next grid checks again.
        to_come = check.uncertainty if check.uncertainty < np.inf else 0.0
        errors = np.maximum(np.abs(correction) + check.missed, max(least, second_order))
        return replace(
            result,
            u=limit + correction,
            other_errors=errors + to_come,
            steps=steps,
            check=check,
            change_by_steps=limit + correction - before,
        )

    def _through_initial_layer(self, chain_at: ChainAt) -> TimeGrid:
        """Add shorter steps at the start, as long as those change u almost as much as the first.

        After a kink a ninth of the step would change it a third as much, and else still less.
        """

        def change_in_first(steps: TimeGrid) -> float:
            time, length = next(iter(steps))
            step = self._run(1).step(chain_at(time), length)
            return self.norm(self._by_regime(step.u - self._start))

        steps = self.steps
        change = change_in_first(steps)
        while steps.breaks[1] > _SHORTEST:
            shorter = steps.with_shorter_start()
            before, change = change, change_in_first(shorter)
            if change <= before / 2:
                break
            steps = shorter
        return steps

    def _extrapolated(self, cutoff: Cutoff, chain_at: ChainAt, steps: TimeGrid) -> GridResult:
        """Extrapolate from these steps and their halves. The error is what that has changed."""
        statement, short_steps = self.statement, steps.refined(2)
        dates = {short_steps.steps_until(statement.fraction(t)): t for t in statement.dates}
        wanted = self._snapshot_steps(len(short_steps)) | set(dates)
        snapshots, duration, kept = [], 0.0, []
        usage: dict[Key, Array] = {}
        whole, halves = self._run(len(steps)), self._run(len(short_steps))
        states = march_in_pairs(chain_at, steps, whole, halves)
        for number, (step, (time, length)) in enumerate(zip(states, short_steps, strict=True), 1):
            duration += length
            system, date = step.system, dates.get(number)
            is_kept = date in statement.kept_times
            events = statement.events_at(date)
            if cutoff.reaches:
                shares = self._usage(cutoff, statement.coupled_at(time), step)
                usage = {key: np.maximum(s, usage.get(key, 0)) for key, s in shares.items()}
            if number in wanted:
                state = system.chain, system.policy, step.u
                snapshots.append(Snapshot(*state, duration, is_kept, events))
                duration = 0
            if is_kept:
                runs = system.by_regime(whole.u), system.by_regime(halves.u)
                kept.append((*runs, stopped_shares(system, step.values)))
            if events and number < len(short_steps):
                whole.u, halves.u = (after_event(events, self.grid, r.u) for r in (whole, halves))
        by_whole, by_halves, stopped = map(np.array, zip(*kept, strict=True))
        change = by_halves - by_whole
        u = by_halves + change
        return GridResult(u, stopped, step, cutoff, snapshots, usage, np.abs(change), steps)

    def _snapshot_steps(self, steps: int) -> set[int]:
        """Return after which of so many steps a snapshot is taken, apart from the dates."""
        count = np.clip(_SNAPSHOT_NODES // len(self._start), 2, _SNAPSHOTS)
        ends = np.linspace(0, steps, count + 1)[1:]
        return set(np.ceil(ends - 1e-9).astype(int).tolist())

    def _run(self, count: int) -> ImplicitEuler:
        """Return a run whose ``count`` steps share the errors that its iterations may leave."""
        least = self._allowed(self._by_regime(self._start) if self.guess is None else self.guess)
        share: Array | float = FOR_ITERATION / count
        if self.visits is not None and (mean := self.visits.mean()) > 0:
            share = share / np.clip(self.visits / mean, _RAREST, 1)

        def tolerance(u: Array) -> Array:
            return share * np.maximum(least, self.rtol * np.abs(u))

        return ImplicitEuler(self._start, tolerance, self.on_step)


def _by_low_order(change: float, next_change: float) -> float:
    """Return what a correction misses of the error, if the changes show an order below one.

    They are those from halving some steps, and from halving them again. At a kink without noise the
    order is 1/2.
    """
    lag = max(2 * next_change - change, 0)
    fall = max(change - next_change, (2**0.5 - 1) * next_change)
    return lag * max(next_change / (fall + 1e-300) - 1, 0)
