"""What is to be solved, whatever the tolerance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import cycle
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..._arrays import plain
from ..._callbacks import Callback
from ...mesh.generation.domain import Domain, Region
from ..grids.domain import GridDomain
from ..problems.box import Box, dimension_of
from ..problems.events import AfterEvent, Event
from ..problems.regimes import AnyProblem
from ..problems.statement import SAME_DATE, Statement
from ..solution.grid_solution import GridSolution
from ..solution.regime_solution import RegimeSolution, regimes_in
from ..solution.solution import Solution, values_of


@dataclass(frozen=True, eq=False)
class Task(Statement):
    """A task is a statement with what earlier results contribute to it."""

    start_error: float = 0.0  #: the estimate for the starting value, if it was computed
    guess: Solution | None = None

    @classmethod
    def of(
        cls,
        problem: AnyProblem | Callable[[float], AnyProblem],
        domain: Box | Region | Mesh,
        start: Solution | Callback,
        times: ArrayLike | None,
        events: Mapping[float, Event] | None,
    ) -> Task:
        # The result keeps the domain, and the caller may change it.
        if isinstance(domain, list | tuple | np.ndarray):
            domain = deepcopy(domain)
        if times is not None:
            return cls(problem, domain)._with_dates(times, events)._with_start(start)
        is_timed = callable(problem) or hasattr(start, "time") or bool(events)
        if is_timed or not isinstance(start, Solution | None):
            raise ValueError("A time-dependent solve needs times=(first, last).")
        task = cls(problem, domain, guess=start)
        if start is not None:
            task._require_cover(start)
        return task

    def _with_dates(self, times: ArrayLike, events: Mapping[float, Event] | None) -> Task:
        first, *further, last = _checked_times(times)
        task = replace(self, times=(first, last), further_times=tuple(further), events={})
        if not isinstance(events, Mapping | None):
            raise TypeError("events must be a dictionary from times to functions (x, u).")
        for time, event in (events or {}).items():
            if not isinstance(time, Real) or not callable(event):
                raise TypeError(
                    f"events must take times to functions (x, u), but takes {time!r} to {event!r}."
                )
            date = task.date_near(float(time))
            if not 0 <= task.fraction(date) <= 1:
                raise ValueError(
                    f"The event at {date:g} is outside the times ({first:g}, {last:g})."
                )
            if date in task.events:
                raise ValueError(f"There are two events at {date:g}. Join them in one function.")
            task = replace(task, events={**task.events, date: event})
        return task

    def _with_start(self, start: Solution | Callback) -> Task:
        first = self.first_time
        assert first is not None
        is_list = self.has_regimes and np.iterable(start) and not callable(start)
        given = list(start) if is_list else [start]  # type: ignore[arg-type]
        if is_list and len(given) != self.regime_count:
            raise ValueError(f"start has {len(given)} values for {self.regime_count} regimes.")
        starts, error = [], 0.0
        for item in given:
            if item is None or (not callable(item) and np.ndim(item)):
                raise ValueError(
                    "With times, start must be the value at the first: a function of x, or a "
                    "number."
                )
            if not isinstance(item, Solution):
                starts.append(item)
                continue
            if is_list and isinstance(item, RegimeSolution):
                raise ValueError(
                    "Each entry of start is for one regime. Pick one with solution[i]."
                )
            self._require_cover(item)
            if abs((time := getattr(item, "time", first)) - first) > SAME_DATE * self.span:
                raise ValueError(
                    f"start is the state at time {time:g}, not {first:g}. To tighten the "
                    "tolerance of a result, pass the problem, domain, times and events that it "
                    "came from; after pickling, pass its payoff again."
                )
            starts += map(values_of, regimes_in(item))
            error = max(error, item.error or 0.0)
        if events := self.events_at(first):
            starts = [AfterEvent(event, item) for event, item in zip(events, cycle(starts))]
        return replace(self, start=tuple(starts) if starts[1:] else starts[0], start_error=error)

    def _require_cover(self, start: Solution) -> None:
        """Refuse a start that does not fit, or starting values that miss a part of the domain."""
        first, *others = regimes_in(start)
        if others and (count := 1 + len(others)) != self.regime_count:
            raise ValueError(f"start has {count} regimes, but the problem has {self.regime_count}.")
        dimension = dimension_of(self.domain)
        grid = first._on_grid.grid if isinstance(first, GridSolution) else None
        if dimension != (own := 2 if grid is None else grid.dimension):
            raise ValueError(
                f"start has dimension {own}, but the domain has dimension {dimension}."
            )
        if grid is not None and self.times is not None:
            bounds = GridDomain.of(self.domain).bounds
            own_bounds = [line[[0, -1]] for line in grid.lines]
            if ((bounds - own_bounds) * [-1, 1] > grid.slack[:, None]).any():
                raise ValueError(
                    "The domain reaches beyond that of start, which has no values there."
                )

    def is_for(
        self,
        problem: object,
        domain: Box | Region | Mesh,
        times: ArrayLike | None,
        events: Mapping[float, Event] | None,
    ) -> bool:
        if problem is not self.problem or (times is None) != (self.times is None):
            return False
        if times is None:
            return not events and self._has_domain(domain)
        other = self._with_dates(times, events)
        dates = [(task.times, task.further_times, task.events) for task in (self, other)]
        return dates[0] == dates[1] and self._has_domain(domain)

    def _has_domain(self, domain: Box | Region | Mesh) -> bool:
        if isinstance(domain, Box) or isinstance(self.domain, Box):
            return repr(domain) == repr(self.domain)
        if isinstance(domain, Mesh) or isinstance(self.domain, Mesh):
            return domain is self.domain
        return np.array_equal(Domain.of(domain, 1).p, Domain.of(self.domain, 1).p)


def _checked_times(times: ArrayLike) -> list[float]:
    values = plain(times, "times", float)
    if values.ndim == 1 and len(values) > 1 and np.isfinite(values).all():
        span = values[-1] - values[0]
        if (np.diff(values) * np.sign(span) > SAME_DATE * abs(span)).all():
            return values.tolist()
    raise ValueError(
        "times must be at least two different numbers that only rise or only fall: the first time, "
        "any others at which u is wanted, and the last. The steps between them are chosen for you."
    )
