"""One round: the problem solved on one mesh with two degrees, and in time with two steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._callbacks import Callback
from ..._warnings import Held, all_warnings_held
from ...solvers.newton import ConvergenceError
from ..problems.hjb import Problem
from ..solution.solution import Solution
from ..solvers.parabolic import solve_parabolic
from ..solvers.stationary import solve_hjb
from ..solvers.time_step import TimeStep

#: Steps grow as this power, since a payoff with kinks changes fastest at first.
_GRADING = 1.5
#: The states of this many times are compared.
_CHECKPOINTS = 8


@dataclass(frozen=True, eq=False)
class Round:
    """``pairs`` has the states of the lower and the higher degree, up to the last time."""

    pairs: list[tuple[Solution, Solution]]
    warnings: list[Held]
    shares: Array = field(default_factory=lambda: np.ones(1))  #: of the span, for each pair
    hasty: Solution | None = None  #: the lower degree with half as many steps

    @property
    def low(self) -> Solution:
        return self.pairs[-1][0]

    @property
    def high(self) -> Solution:
        return self.pairs[-1][1]


def stationary_round(
    problem: Problem, bases: list[CellBasis], guess: Solution | None, options: dict[str, Any]
) -> Round:
    with all_warnings_held():
        try:
            low = solve_hjb(problem, bases[0], initial=guess, **options)
        except ConvergenceError:
            if guess is None:
                raise
            low = solve_hjb(problem, bases[0], **options)
    with all_warnings_held() as held:
        return Round([(low, solve_hjb(problem, bases[1], initial=low, **options))], held)


def timed_round(
    problem: Problem | Callable[[float], Problem],
    bases: list[CellBasis],
    start: Callback,
    span: tuple[float, float],
    steps: int,
    options: dict[str, Any],
) -> Round:
    fractions = np.linspace(0, 1, steps + 1) ** _GRADING
    times = np.r_[span[0] + (span[1] - span[0]) * fractions[:-1], span[1]]
    kept = np.unique(np.ceil(np.linspace(0, steps, _CHECKPOINTS + 1)[1:]).astype(int))

    def states(basis: CellBasis) -> list[TimeStep]:
        found: list[TimeStep] = []

        def keep(state: TimeStep) -> None:
            if state.time in times[kept]:
                found.append(state)

        solve_parabolic(problem, basis, start, times, callback=keep, **options)
        return found

    with all_warnings_held():
        hasty, lows = (
            solve_parabolic(problem, bases[0], start, times[::2], **options),
            states(bases[0]),
        )
    with all_warnings_held() as held:
        pairs: list[tuple[Solution, Solution]] = list(zip(lows, states(bases[1]), strict=True))
    return Round(pairs, held, np.diff(fractions[kept], prepend=0), hasty)
