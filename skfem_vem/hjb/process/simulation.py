"""Paths from a start, with steps that are short enough for their number."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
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
from .policies import Hint, Policies, Start
from .record import Moment, Record
from .step_limits import Scales, StepLimits

#: By dimension, the nodes of the grid for the policy, if it is stationary and if it is not.
_NODES = {1: (2000, 1000), 2: (20_000, 8000), 3: (30_000, 10_000)}
#: The paths meet the boundary of a grid with so many nodes, whose arcs have fewer chords.
_BOUNDARY_NODES = 2000
#: A policy that changes in time has about so many steps.
_POLICY_STEPS = 48
#: Paths are followed until this share of their value is left, which is then taken from u.
_LEFT = 0.01
#: The last trial takes at least so many steps, since the states may need more than the totals do.
_FEWEST_STEPS = 175
#: After the first number of steps it is enough if the paths have faded in the mean. The second is
#: the limit for a trial.
_MANY_STEPS, _MOST_STEPS = 2**10, 2**13
#: The steps are halved so often at most.
_MOST_HALVINGS = 16
#: A trial has this share of the paths, but at least so many.
_IN_TRIAL, _FEWEST_PATHS = 0.25, 500
#: Without noise there is no sampling error, and the bias may be this share of the totals.
_RTOL = 3e-3
#: The states are warned of if free sides shift their mean by this share of their range.
_HELD = 0.02
#: The paths wait for each other after so many intervals at most, or states at their ends.
_INTERVALS, _STATES = 32, 2**21


class Simulation:
    """This simulates the process for a ``duration``, or else until it has ended or faded.

    In time the paths always go on to the end, and the duration only cuts their record.
    """

    def __init__(
        self, statement: Statement, hint: Hint, start: Start, duration: float | None
    ) -> None:
        self._statement = statement = statement.with_date_after(duration)
        self._hint, self._start, self._duration = hint, start, duration
        self.findings: list[Finding] = []
        policies = Policies(statement, start, hint)
        self._scales = Scales.of(*policies.place(self._visits))
        dimension, steps = policies.budget.domain.dimension, policies.steps
        level = policies.level_for(_NODES[dimension][steps is not None])
        if steps is None:
            policies.solved(max(level // 2, 2))  # It shortens the iteration on the fine grid.
            result = policies.solved(level)
        else:
            result = _in_time(policies, level, ceil(_POLICY_STEPS / 2 / len(steps)))
        self._dynamics = Dynamics.along(result, policies.grid(policies.level_for(_BOUNDARY_NODES)))
        #: The time after which stationary paths are cut off, or None if they end or fade first.
        self._horizon = duration if steps is None else None
        self._is_random = any(dynamics.is_random for dynamics in self._dynamics)
        self._longest = StepLimits.longest(result.grid, self._scales, statement, self._horizon)

    def _visits(self, result: GridResult) -> Array:
        """Return the discounted time ``(regimes, N)`` that the process spends at each node."""
        weights = np.zeros_like(result.u)
        weights[-1] = self._start.masses(result.grid, result.u.shape[1])
        return ErrorSources.of(result, weights).visits

    def paths(self, number: int, rng: np.random.Generator) -> tuple[list[Moment], Ensemble]:
        """Return the states at some times, and the paths at their end.

        If nothing is left to chance, there is a single path.
        """
        paths = self._ensemble(number if self._is_random else 1, self._limits_for(number), rng)
        end = self._statement.span if self._duration is None else self._duration
        record = Record(Moment(0.0, paths.x.copy(), paths.regimes.copy()), end)
        held = np.zeros(1)
        for moment in self._run(paths):
            record.add(moment)
            if paths.time <= end * (1 + SAME_DATE):
                held = paths.held_back / self._scales.widths
        if self._duration is not None and held.max() > _HELD:
            self.findings.append(_held_back())
        if self._hint.constant is not None:
            paths.totals += self._offset() - self._hint.constant * end
        last = paths.clocks.max() if paths.has_ended.all() else paths.time
        return record.until(last if end == np.inf else end), paths

    def _offset(self) -> float:
        """Return how far u is above the policy's, which in the long run has another zero."""
        point, (regime, u) = self._start.point, next(iter(self._hint.values.items()))
        assert point is not None
        return (u(point) - self._dynamics[0].value_function(regime, point)).item()

    def _ensemble(self, number: int, limits: StepLimits, rng: np.random.Generator) -> Ensemble:
        point, regime = self._start.point, self._start.regime
        assert point is not None and regime is not None
        return Ensemble(self._dynamics[0].nearest(point), regime, number, limits, rng)

    def _run(self, paths: Ensemble) -> Iterator[Moment]:
        """Take the paths to their end, and yield them after each interval."""
        if self._statement.times is not None:
            for dynamics in self._dynamics:
                if dynamics.snapshot.events:
                    paths.meet_event(dynamics)
                if callable(self._statement.problem):
                    paths.forget_last_step()
                longest = self._longest_interval(paths)
                yield from _moments_over(paths, dynamics, dynamics.snapshot.duration, longest)
            yield Moment(paths.time, paths.x.copy(), paths.regimes.copy())
            paths.close(self._statement.starts)
            return
        (dynamics,) = self._dynamics
        if self._horizon is not None:
            yield from _moments_over(paths, dynamics, self._horizon)
        while self._horizon is None and not self._have_faded(paths):
            yield from _moments_over(paths, dynamics, _INTERVALS * paths.limits.duration)
        regimes = range(len(dynamics.faces))
        paths.close([partial(dynamics.value_function, regime) for regime in regimes])

    def _longest_interval(self, paths: Ensemble) -> float:
        """Give the recorded part of a span as many steps as all of it would have."""
        if self._duration is None or paths.time >= self._duration * (1 - SAME_DATE):
            return np.inf
        if self._duration < 2 * SAME_DATE * self._statement.span:  # It has no date of its own.
            return np.inf
        shortest = self._duration / _MOST_STEPS
        return max(paths.limits.duration * self._duration / self._statement.span, shortest)

    def _have_faded(self, paths: Ensemble) -> bool:
        """Tell whether little of their value is left. If that takes too long, fix a horizon."""
        if paths.discounts[alive := paths.alive].max(initial=0) <= _LEFT:
            return True
        if paths.steps < _MANY_STEPS or paths.limits is not self._longest:
            return False
        values = self._dynamics[0].values(paths.x[:, alive], paths.regimes[alive])
        ahead = paths.discounts[alive] @ np.abs(values)
        share = ahead / (ahead + np.abs(paths.totals).sum() + 1e-300)
        if share > _LEFT and paths.steps < _MOST_STEPS:
            return False
        self._horizon = paths.time
        if share > _LEFT:
            self.findings.append(_cut_off(paths.time, share))
        return True

    def _limits_for(self, number: int) -> StepLimits:
        """Halve the steps until that changes the mean total by less than its sampling error.

        Half the steps of the last trial are returned, which leaves half of that change as the bias.
        Trials compare their means with each other, and never with u. They use u only for a control
        variate with the mean zero, so a wrong u cannot hide.
        """
        limits, rng = self._longest, np.random.default_rng(0)
        mean, noise = np.inf, 0.0
        count = max(int(_IN_TRIAL * number), _FEWEST_PATHS) if self._is_random else 1
        for _ in range(_MOST_HALVINGS):
            trial = self._ensemble(count, limits, rng)
            trial.martingale = np.zeros_like(trial.totals)
            for _ in self._run(trial):
                pass
            less_noisy, limits = trial.totals - trial.martingale, limits.halved()
            own_noise = less_noisy.std() / np.sqrt(len(less_noisy))
            change = abs(less_noisy.mean() - mean) - np.hypot(noise, own_noise)
            mean, noise = less_noisy.mean(), own_noise
            sampling = trial.totals.std() / np.sqrt(len(less_noisy) / _IN_TRIAL)
            allowed = max(sampling, _RTOL * np.abs(trial.totals).mean())
            has_settled = change <= allowed and trial.steps >= _FEWEST_STEPS
            if (
                has_settled
                or not trial.clocks.any()
                or (trial.steps > _MOST_STEPS and change < np.inf)
            ):
                break
        if 2 * allowed < change < np.inf:
            self.findings.append(_biased(change))
        return limits


def _in_time(policies: Policies, level: int, time_level: int) -> GridResult:
    """Solve with twice the steps of a time level, and extrapolate u at the events.

    What the process does at an event is far more sensitive to u than its total is.
    """
    fine = policies.solved(level, 2 * time_level)
    if not policies.statement.events:
        return fine
    coarse = (own.u for own in policies.solved(level, time_level).snapshots if own.events)
    snapshots = [
        replace(own, u=2 * own.u - next(coarse)) if own.events else own for own in fine.snapshots
    ]
    return replace(fine, snapshots=snapshots)


def _moments_over(
    paths: Ensemble, dynamics: Dynamics, duration: float, longest: float = np.inf
) -> Iterator[Moment]:
    left = ceil(duration / min(paths.limits.duration, longest) - 1e-9)
    length = duration / max(left, 1)
    while left and paths.alive.size:
        count, begin = min(left, _INTERVALS, 1 + _STATES // paths.x.size), paths.time
        for number, state in enumerate(
            zip(*paths.advance(dynamics, length, count), strict=True), 1
        ):
            yield Moment(begin + number * length, *state)
        left -= count


def _cut_off(time: float, share: float) -> Finding:
    message = (
        f"The paths have neither ended nor faded by the time {time:.3g}, and were cut off there. "
        f"So {share:.0%} of their totals is taken from u. Pass duration to choose that time."
    )
    return Finding("cut off", message, AccuracyWarning)


def _held_back() -> Finding:
    message = (
        "Many paths have crossed a Free side, and their states are recorded on it. Enlarge the "
        "domain, or give that side a condition."
    )
    return Finding("Free side", message, AccuracyWarning)


def _biased(change: float) -> Finding:
    message = (
        f"The mean of the totals may have a bias of {change:.1e} or more, which is beyond its "
        "sampling error. Shorter time steps would be too many."
    )
    return Finding("bias", message, AccuracyWarning)
