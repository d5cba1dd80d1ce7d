"""The arguments of ``distribution`` and ``simulate``, and what those tell the user."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import plain
from ..._warnings import warn_of
from ..problems.box import dimension_of
from ..problems.monge_ampere import MongeAmpereProblem
from ..problems.statement import SAME_DATE, Statement
from ..process.laws import LawRun
from ..process.policies import Hint, Start
from ..process.simulation import Simulation
from .distribution import Distribution
from .paths import Paths

#: The law's tolerance is this many times the solution's, but within these bounds.
_TIMES_RTOL, _TOLERANCES = 10, (1e-3, 1e-2)


def distribution(
    statement: Statement,
    hint: Hint,
    start: ArrayLike | None,
    time: float | None,
    regime: int | None,
    rtol: float,
) -> Distribution:
    duration = _checked_duration(statement, time, "time")
    if start is None and (duration is not None or statement.times is not None):
        reason = "The law at a time" if statement.times is None else "There is no long run, so this"
        raise ValueError(f"{reason} needs the point start.")
    if duration is None and statement.times is not None:
        duration = statement.span
    tolerance = float(np.clip(_TIMES_RTOL * rtol, *_TOLERANCES))
    run = LawRun(statement, hint, _checked_start(statement, start, regime), duration, tolerance)
    found = Distribution(run.laws(), tolerance)
    warn_of(run.findings)
    return found


def simulate(
    statement: Statement,
    hint: Hint,
    start: ArrayLike,
    n: int,
    duration: float | None,
    seed: Any,
    regime: int | None,
) -> Paths:
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a positive whole number of paths, not {n!r}.")
    if start is None:
        raise ValueError("The paths need the point start.")
    duration = _checked_duration(statement, duration, "duration")
    if duration is None and statement.ergodic:
        raise ValueError("In the long run the paths never end or fade, so they need a duration.")
    rng = np.random.default_rng(seed)
    simulation = Simulation(statement, hint, _checked_start(statement, start, regime), duration)
    moments, paths = simulation.paths(int(n), rng)
    warn_of(simulation.findings)
    times = np.array([moment.time for moment in moments])
    # An event at the end of the record is still ahead, as it is for the law.
    is_in_time = duration is None or paths.clocks < duration * (1 - SAME_DATE)
    arrays = (
        np.stack([moment.x for moment in moments], axis=1),
        np.array([moment.regimes for moment in moments]),
        np.where(paths.has_ended & is_in_time, paths.clocks, np.inf),
        paths.totals,
    )
    copies = n // len(paths.totals)
    states, regimes, lifetimes, totals = (np.repeat(array, copies, axis=-1) for array in arrays)
    return Paths(times, states, regimes, lifetimes, totals, statement.shifts)


def _checked_duration(statement: Statement, duration: float | None, name: str) -> float | None:
    if duration is None:
        return None
    if not (isinstance(duration, Real) and 0 <= duration < np.inf):
        raise ValueError(f"{name} must be a finite number that is not negative, not {duration!r}.")
    if duration > statement.span * (1 + SAME_DATE):
        raise ValueError(
            f"{name} counts from the start of the process, which lasts {statement.span:g} at most, "
            f"but is {duration:g}."
        )
    return min(float(duration), statement.span)


def _checked_start(statement: Statement, start: ArrayLike | None, regime: int | None) -> Start:
    if isinstance(statement.problem_at_start, MongeAmpereProblem):
        raise TypeError("A MongeAmpereProblem states no process, so it has no law and no paths.")
    if statement.require_unchanged is not None:
        statement.require_unchanged()
    count = statement.regime_count
    if regime is not None and not (isinstance(regime, Integral) and 0 <= regime < count):
        known = f"The regimes are 0 to {count - 1}" if count > 1 else "There is only regime 0"
        raise ValueError(f"{known}, but regime is {regime!r}.")
    if start is None:
        return Start(None, regime)
    point, dimension = plain(start, "start", float), dimension_of(statement.domain)
    if point.size != dimension or not np.isfinite(point).all():
        raise ValueError(
            f"start must be one point with {dimension} finite coordinates, not {start!r}."
        )
    return Start(point.reshape(dimension, 1).copy(), regime or 0)
