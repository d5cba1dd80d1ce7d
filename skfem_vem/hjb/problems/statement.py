"""A problem together with its domain, its dates and its starting value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np
from skfem import Mesh

from ..._arrays import Array
from ..._callbacks import Callback
from ...mesh.generation.domain import Region
from .box import Box, bounds_of, dimension_of
from .conditions import Periodic
from .events import Event, RegimeEvent
from .hjb import Problem, sign_of
from .regimes import AnyProblem, RegimeProblem, regimes_of

#: Two times are the same date if they differ by less than this share of the span.
SAME_DATE = 1e-9


@dataclass(frozen=True, eq=False)
class Statement:
    """A statement has all that defines the value function, and so the controlled process.

    In time, u is computed from the first of the ``times`` to the last. The process runs the other
    way.
    """

    problem: AnyProblem | Callable[[float], AnyProblem]
    domain: Box | Region | Mesh
    times: tuple[float, float] | None = None
    #: The value at the first time, after any event there. It may be a tuple over the regimes.
    start: Callback = None
    ergodic: bool = False
    further_times: tuple[float, ...] = ()  #: between the first and the last, in that order
    events: Mapping[float, Event] = field(default_factory=dict)
    #: This raises an error if the user's functions have changed since they were solved for.
    require_unchanged: Callable[[], None] | None = None

    def without_additions(self) -> Statement:
        """Return a copy without what a subclass has added."""
        return Statement(*(getattr(self, item.name) for item in fields(Statement)))

    @property
    def first_time(self) -> float | None:
        return None if self.times is None else self.times[0]

    @property
    def span(self) -> float:
        return np.inf if self.times is None else abs(self.times[1] - self.times[0])

    @property
    def kept_times(self) -> tuple[float | None, ...]:
        """Return the times after the first at which u is wanted, or None if there are no times."""
        return (None,) if self.times is None else (*self.further_times, self.times[1])

    @property
    def dates(self) -> list[float]:
        """Return in order the times after the first at which u is wanted or there is an event."""
        assert self.times is not None
        first, last = self.times
        return sorted({*self.further_times, *self.events, last} - {first}, key=self.fraction)

    def fraction(self, time: float) -> float:
        """Return the share of the span that lies between the first time and this one."""
        assert self.times is not None
        return (time - self.times[0]) / (self.times[1] - self.times[0])

    def with_date_after(self, duration: float | None) -> Statement:
        """Return the statement whose only further time is reached so long after the start."""
        if self.times is None or duration is None:
            return replace(self, further_times=())
        time = self.date_near(float(np.interp(duration, [0, self.span], self.times[::-1])))
        return replace(self, further_times=() if time in self.times else (time,))

    def date_near(self, time: float) -> float:
        """Return the date from which a time differs by rounding, or else that time."""
        assert self.times is not None
        nearest = min([self.times[0], *self.dates], key=lambda date: abs(date - time))
        return nearest if abs(nearest - time) <= SAME_DATE * self.span else time

    def until(self, time: float) -> Statement:
        """Return the statement that ends at one of the dates."""
        assert self.times is not None
        end = self.fraction(time)
        return replace(
            self,
            times=(self.times[0], time),
            further_times=tuple(t for t in self.further_times if self.fraction(t) < end),
            events={t: event for t, event in self.events.items() if self.fraction(t) <= end},
        )

    def coupled_at(self, time: float | None) -> AnyProblem:
        """Return the problem at a time, with all of its regimes."""
        problem = self.problem
        if callable(problem) and time is not None:
            problem = problem(time)
        if not isinstance(problem, AnyProblem):
            raise TypeError(f"Expected an HJBProblem, not {type(problem).__name__}.")
        return problem

    def problem_at(self, time: float | None) -> Problem:
        """Return the problem at a time, or that of its first regime."""
        return regimes_of(self.coupled_at(time))[0]

    @property
    def problem_at_start(self) -> Problem:
        return self.problem_at(self.first_time)

    @property
    def has_regimes(self) -> bool:
        return isinstance(self.coupled_at(self.first_time), RegimeProblem)

    @property
    def regime_count(self) -> int:
        return len(regimes_of(self.coupled_at(self.first_time)))

    @property
    def starts(self) -> tuple[Callback, ...]:
        """Return the value at the first time in each regime."""
        return self.start if isinstance(self.start, tuple) else (self.start,) * self.regime_count

    @property
    def shifts(self) -> Array:
        """Return the shifts ``(d, m)`` of the periodic conditions."""
        problems = regimes_of(self.coupled_at(self.first_time))
        shifts = [shift for problem in problems for shift in _shifts_of(problem)]
        return np.reshape(shifts, (-1, dimension_of(self.domain))).T

    def events_at(self, time: float | None) -> tuple[RegimeEvent, ...]:
        """Return the event at a time for each regime, or nothing if there is none."""
        if time is None or time not in self.events:
            return ()
        return tuple(
            RegimeEvent(self.events[time], obstacles_of(problem), self._periods(problem))
            for problem in regimes_of(self.coupled_at(time))
        )

    def _periods(self, problem: Problem) -> tuple[tuple[int, float, float], ...]:
        """Return the axes along which a shift spans the domain, with their bounds."""
        return tuple(
            (axis, low, high)
            for shift in _shifts_of(problem)
            for axis, (low, high) in enumerate(bounds_of(self.domain).tolist())
            if np.isclose(abs(shift[axis]), high - low) and np.count_nonzero(shift) == 1
        )

    def problems_over_time(self, count: int) -> list[AnyProblem]:
        """Return the problem at so many times, or just once if it does not change."""
        if self.times is None or not callable(self.problem):
            return [self.coupled_at(self.first_time)]
        problems = [self.coupled_at(float(time)) for time in np.linspace(*self.times, count)]
        if len({len(regimes_of(problem)) for problem in problems}) > 1:
            raise ValueError("The number of regimes must not change in time.")
        return problems


def _shifts_of(problem: Problem) -> list[Array]:
    return [item.shift for item in problem.boundary if isinstance(item, Periodic)]


def obstacles_of(problem: Problem) -> tuple[tuple[Callback, int], ...]:
    """Return each obstacle with the sign of the player who may stop for it."""
    sign = sign_of(problem)
    pairs = (problem.obstacle, sign), (problem.opposing_obstacle, -sign)
    return tuple(pair for pair in pairs if pair[0] is not None)
