"""Problems on one domain between which the process switches at random."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..._arrays import Array, format_point, plain
from ..._callbacks import Callback, evaluate
from ..._stored import Stored
from .hjb import HJBProblem, Problem, sign_of
from .isaacs import IsaacsProblem
from .linear import LinearProblem


@dataclass(frozen=True, eq=False)
class RegimeProblem(Stored, stored_as="hjb.RegimeProblem"):
    """The equation of regime i gains the term Σ over j of rates[i][j] (u_j - u_i).

    :func:`solve_to_tolerance` solves it with the monotone scheme, and ``solution[i]`` is the
    solution in regime i.

    Parameters
    ----------
    problems : sequence of HJBProblem, LinearProblem or IsaacsProblem
        One for each regime, with its own coefficients, controls, conditions and obstacle. All
        that have a choice to make must have the same ``extremum``.
    rates : table of constants or functions
        The process switches from regime i to j at the rate ``rates[i][j]``, a number or a
        function of ``x``. The diagonal is ignored.

    Examples
    --------
    >>> from skfem_vem.hjb import Box, LinearProblem, RegimeProblem, solve_to_tolerance
    >>> slow, fast = LinearProblem(A=0.5, f=-1), LinearProblem(A=2, f=-1)
    >>> problem = RegimeProblem([slow, fast], rates=[[0, 1], [1, 0]])
    >>> exit_time = solve_to_tolerance(problem, Box((0, 2)))
    >>> print(*(f"{regime(1):.2f}" for regime in exit_time))
    0.69 0.33
    """

    problems: Sequence[Problem]
    rates: Sequence[Sequence[Callback]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "problems", _checked_problems(self.problems))
        object.__setattr__(self, "rates", _checked_rates(self.rates, len(self.problems)))


AnyProblem = Problem | RegimeProblem


def regimes_of(problem: AnyProblem) -> Sequence[Problem]:
    """Return the problem of each regime. An ordinary problem has a single one."""
    return problem.problems if isinstance(problem, RegimeProblem) else (problem,)


def common_sign(problem: AnyProblem) -> int:
    """Return 1 if the regimes maximise, and -1 if they minimise."""
    return min(map(sign_of, regimes_of(problem)))


def switching_rates(problem: AnyProblem, x: Array) -> Array:
    """Return the rates ``(from, to, n)`` at points ``(d, n)``, with zeros on the diagonal."""
    count = len(regimes_of(problem))
    rates = np.zeros((count, count, x.shape[1]))
    if isinstance(problem, RegimeProblem):
        for i, j in permutations(range(count), 2):
            name = f"rates[{i}][{j}]"
            rates[i, j] = plain(evaluate(problem.rates[i][j], name, (), x), name, float)
            if (least := rates[i, j].min(initial=0)) < 0:
                place = format_point(x[:, rates[i, j].argmin()])
                raise ValueError(f"{name} must not be negative, but is {least:g} at x = {place}.")
    return rates


def _checked_problems(given: Iterable[Problem]) -> tuple[Problem, ...]:
    if not isinstance(given, Iterable) or not (problems := tuple(given)):
        raise ValueError("problems must be a list with one problem for each regime.")
    for number, problem in enumerate(problems):
        if not isinstance(problem, HJBProblem | LinearProblem | IsaacsProblem):
            advice = " For data that change in time, let a function of t return the RegimeProblem."
            raise TypeError(
                f"problems[{number}] must be an HJBProblem, a LinearProblem or an IsaacsProblem, "
                f"not {type(problem).__name__}.{advice if callable(problem) else ''}"
            )
    choosers = {
        sign_of(problem): number
        for number, problem in enumerate(problems)
        if not isinstance(problem, LinearProblem) or problem.obstacle is not None
    }
    if len(choosers) > 1:
        raise ValueError(
            f"All regimes must have the same extremum, but problems[{choosers[1]}] maximises and "
            f"problems[{choosers[-1]}] minimises."
        )
    return problems


def _checked_rates(given: object, count: int) -> tuple[tuple[Callback, ...], ...]:
    table = plain(given, "rates") if hasattr(given, "__array__") else given
    rows = [list(row) if np.iterable(row) else [] for row in table] if np.iterable(table) else []
    if len(rows) != count or any(len(row) != count for row in rows):
        raise ValueError(
            f"rates must be a {count} × {count} table, with a number or a function of x for the "
            "switch from each regime to each other one."
        )
    return tuple(
        tuple(0.0 if i == j else _checked_rate(rate, i, j) for j, rate in enumerate(row))
        for i, row in enumerate(rows)
    )


def _checked_rate(rate: Callback, i: int, j: int) -> Callback:
    if callable(rate):
        return rate
    name = f"rates[{i}][{j}]"
    number = plain(0 if rate is None else rate, name)
    if number.ndim or number.dtype.kind not in "biuf" or not np.isfinite(number):
        raise ValueError(f"{name} must be a finite number or a function of x, not {rate!r}.")
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}.")
    return float(number)
