"""Some values of a user's functions, which show later whether those are still the same."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..._callbacks import evaluate
from ..grids.roughness import Data, values_as_data
from ..problems.conditions import Neumann
from ..problems.events import AfterEvent
from ..problems.regimes import regimes_of
from ..problems.statement import Statement
from .breakpoints import boundary_data, inner_data, switching_data

#: The functions are sampled at so many of the given points, and at so many times.
_POINTS, _MOMENTS = 32, 3


class Fingerprint:
    """Call this to raise an error if ``sample`` no longer gives the values that it gave."""

    def __init__(self, sample: Callable[[], Array]) -> None:
        self._sample = sample
        self._values = _or_nothing(sample)

    @classmethod
    def of(cls, statement: Statement, inside: Array, boundary: Array) -> Fingerprint:
        return cls(partial(_data, statement, few_of(inside), few_of(boundary)))

    def __call__(self) -> None:
        values = _or_nothing(self._sample)
        is_alike = values.shape == self._values.shape
        if not (is_alike and np.allclose(values, self._values, 1e-9, 0, equal_nan=True)):
            raise ValueError(
                "A function of this problem has changed since it was solved, as a lambda does when "
                "the variable of a loop moves on. Build the problem in a function that takes its "
                "parameters as arguments."
            )


def few_of(x: Array) -> Array:
    return x[:, np.random.default_rng(0).permutation(x.shape[1])[:_POINTS]]


def _or_nothing(function: Callable[..., ArrayLike], *arguments: Array) -> Array:
    """Return a function's values in a row. It may fail where the solver has not needed it."""
    try:
        with np.errstate(all="ignore"):
            return np.array(function(*arguments), dtype=float).ravel()
    except Exception:
        return np.empty(0)


def _data(statement: Statement, inside: Array, boundary: Array) -> Array:
    inner: list[Data] = [partial(values_as_data, u) for u in statement.starts if callable(u)]
    outer: list[Data] = []
    for moment in statement.problems_over_time(_MOMENTS):
        inner += switching_data(moment)
        for problem in regimes_of(moment):
            inner += inner_data(problem, inside[:, :1])
            outer += boundary_data(problem)
            outer += [partial(_of_wall, c) for c in problem.boundary if isinstance(c, Neumann)]
    for time in statement.events:
        event = statement.events_at(time)[0]
        inner += [AfterEvent(event, u) for u in (0.0, 1.0, partial(np.sum, axis=0))]
    rows = [_or_nothing(data, inside) for data in inner]
    rows += [_or_nothing(data, boundary) for data in outer]
    return np.concatenate([np.empty(0), *rows])


def _of_wall(condition: Neumann, x: Array) -> Array:
    absorption = evaluate(condition.absorption or 0, "absorption", (), x)
    if not callable(condition.direction):
        return absorption
    return np.vstack([absorption, evaluate(condition.direction, "direction", (len(x),), x)])
