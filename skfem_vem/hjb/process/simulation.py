"""Paths from a start, with steps that are short enough for their number."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from math import ceil

import numpy as np

from ..._arrays import Array
from ..._warnings import Finding
from ..monotone.result import GridResult
from ..monotone.truncation import ErrorSources
from ..problems.accuracy import AccuracyWarning
from ..problems.statement import SAME_DATE, Statement
from .dynamics import Dynamics
from .ensemble import Ensemble
from .policies import Policies, Start

#: By dimension, the nodes of the grid for the policy, if it is stationary and if it is not.
_NODES = {1: (2000, 1000), 2: (20_000, 8000), 3: (30_000, 10_000)}
#: A policy that changes in time has about so many steps.
_POLICY_STEPS = 48
#: The longest steps divide the process's own time by the first number, and cross at most the
#: second share of the domain.
_STEPS, _REACH = 16, 0.1
#: Paths are followed until this share of their value is left, which is then taken from u.
_LEFT = 0.01
#: After the first number of steps it is enough if that holds in the mean. The second is the limit.
_MANY_STEPS, _MOST_STEPS = 2**10, 2**15
#: A trial has this share of the paths, but at least so many.
_IN_TRIAL, _FEWEST = 0.25, 500
#: Without noise there is no sampling error, and the bias may be this share of the totals.
_RTOL = 1e-3
#: The states are kept at about so many times, with no more than so many numbers.
_MOST_TIMES, _MOST_NUMBERS = 1024, 2**25


@dataclass(frozen=True, eq=False)
class Moment:
    time: float
    x: Array
    regimes: Array


class Simulation:
    """This simulates the process for a ``duration``, or else until it has ended or faded."""

    def __init__(self, statement: Statement, start: Start, duration: float | None) -> None:
        if statement.times is not None:
            end = statement.time_after(statement.span if duration is None else duration)
            statement = replace(statement, further_times=() if end in statement.times else (end,))
        self._statement, self._start, self._duration = statement, start, duration
        self.findings: list[Finding] = []
        policies = Policies(statement, start)
        policies.place(self._whereabouts)
        dimension, steps = policies.budget.domain.dimension, policies.steps
        budget = replace(policies.budget, max_unknowns=_NODES[dimension][steps is not None])
        level = max(budget.finest(policies.placement), 2)
        if steps is None:
            policies.solved(max(level // 2, 2))  # It shortens the iteration on the fine grid.
        result = policies.solved(level, 0 if steps is None else ceil(_POLICY_STEPS / len(steps)))
        self.grid, self._dynamics = result.grid, list[Dynamics]()
        for snapshot in reversed(result.snapshots):
            self._dynamics.append(
                Dynamics(snapshot, self._dynamics[-1] if self._dynamics else None)
            )
        #: The time after which stationary paths are cut off, or None if they end or fade by then.
        self._horizon = duration if steps is None else None

    def _whereabouts(self, result: GridResult) -> Array:
        weights = np.zeros_like(result.u)
        weights[-1] = self._start.masses(result.grid, result.u.shape[1])
        visits = ErrorSources.of(result, weights).visits
        return visits / (visits.sum() + 1e-300) + _LEFT * weights[-1]

    def paths(self, number: int, rng: np.random.Generator) -> tuple[list[Moment], Ensemble]:
        """Return the states at some times, and the paths at their end."""
        step, reach = self._steps_for(number)
        paths = self._ensemble(number, reach, rng)
        most = int(np.clip(_MOST_NUMBERS // paths.x.size, _STEPS, _MOST_TIMES))
        last = np.inf if self._duration is None else self._duration * (1 + SAME_DATE)
        moments, stride = [Moment(0.0, paths.x.copy(), paths.regimes.copy())], 1
        latest = moments[0]
        for taken, _ in enumerate(self._run(paths, step), 1):
            if paths.time <= last:
                latest = Moment(paths.time, paths.x.copy(), paths.regimes.copy())
                if taken % stride == 0:
                    moments.append(latest)
                if len(moments) > most:
                    moments, stride = moments[::2], 2 * stride
        if moments[-1] is not latest:
            moments.append(latest)
        end = self._statement.span if self._duration is None else self._duration
        if end < np.inf:  # All may have ended before it, or the steps may miss it by rounding.
            is_there = latest.time >= end * (1 - SAME_DATE)
            moments[len(moments) - is_there :] = [replace(latest, time=end)]
        return moments, paths

    def _ensemble(self, number: int, reach: float, rng: np.random.Generator) -> Ensemble:
        point, regime = self._start.point, self._start.regime
        assert point is not None and regime is not None
        return Ensemble(self._dynamics[0].nearest(point), regime, number, reach, rng)

    def _run(self, paths: Ensemble, step: float) -> Iterator[None]:
        """Take the paths to their end by steps of at most that length, and pause after each."""
        if self._statement.times is not None:
            for dynamics in self._dynamics:
                if dynamics.snapshot.event is not None:
                    paths.meet_event(dynamics)
                yield from _steps_over(paths, dynamics, dynamics.snapshot.duration, step)
            paths.close(self._statement.starts)
            return
        (dynamics,) = self._dynamics
        if self._horizon is not None:
            yield from _steps_over(paths, dynamics, self._horizon, step)
        else:
            yield from self._until_faded(paths, step)
        regimes = range(len(dynamics.faces))
        paths.close([partial(dynamics.value_function, regime) for regime in regimes])

    def _until_faded(self, paths: Ensemble, step: float) -> Iterator[None]:
        (dynamics,) = self._dynamics
        for taken in count():
            if paths.discounts[alive := paths.alive].max(initial=0) <= _LEFT:
                return
            if taken and taken % _MANY_STEPS == 0:
                values = dynamics.values(paths.x[:, alive], paths.regimes[alive])
                ahead = paths.discounts[alive] @ np.abs(values)
                share = ahead / (ahead + np.abs(paths.totals).sum() + 1e-300)
                if share <= _LEFT or taken >= _MOST_STEPS / 4:
                    self._horizon = paths.time
                    if share > _LEFT:
                        self.findings.append(_cut_off(paths.time, share))
                    return
            paths.advance(dynamics, step)
            yield

    def _steps_for(self, number: int) -> tuple[float, float]:
        """Return the step and its reach, by halving them until that changes the totals little.

        Trials compare their means with each other, and never with u. They use u only to take
        noise with the mean zero off the totals, so a wrong u cannot hide.
        """
        step, reach, before = self._own_time() / _STEPS, _REACH, None
        rng = np.random.default_rng(0)
        while True:
            trial = self._ensemble(max(int(_IN_TRIAL * number), _FEWEST), reach, rng)
            trial.martingale = np.zeros_like(trial.totals)
            taken = sum(1 for _ in self._run(trial, step))
            calmed = trial.totals - trial.martingale
            now = calmed.mean(), calmed.std() / np.sqrt(len(calmed))
            sampling = trial.totals.std() / np.sqrt(len(calmed) / _IN_TRIAL)
            allowed = max(sampling / 2, _RTOL * np.abs(trial.totals).mean())
            change = (
                np.inf if before is None else abs(now[0] - before[0]) - np.hypot(now[1], before[1])
            )
            is_brief = 0 < np.median(trial.lifetimes) < _STEPS * step
            before, step, reach = now, step / 2, reach / np.sqrt(2)
            if change <= allowed and not is_brief:
                return step, reach
            if 4 * taken > _MOST_STEPS and change < np.inf:
                if change > 2 * allowed:
                    self.findings.append(_biased(change))
                return step, reach

    def _own_time(self) -> float:
        """Return the shortest time in which the process ends, fades or crosses the domain."""
        chain = self._dynamics[0].chain
        frequency = max(regime.frequency for regime in chain.regimes)
        return min(self._statement.span, self._duration or np.inf, 1 / frequency)


def _steps_over(
    paths: Ensemble, dynamics: Dynamics, duration: float, step: float
) -> Iterator[None]:
    steps = ceil(duration / step)
    for _ in range(steps):
        if not paths.alive.size:
            return
        paths.advance(dynamics, duration / steps)
        yield


def _cut_off(time: float, share: float) -> Finding:
    message = (
        f"The paths have neither ended nor faded by the time {time:.3g}, and were cut off there. "
        f"So {share:.0%} of their totals is taken from u. Pass duration to choose that time."
    )
    return Finding("cut off", message, AccuracyWarning)


def _biased(change: float) -> Finding:
    message = (
        f"The mean of the totals may have a bias of {change:.1e} or more, which is beyond its "
        "sampling error. Shorter time steps would be too many."
    )
    return Finding("bias", message, AccuracyWarning)
