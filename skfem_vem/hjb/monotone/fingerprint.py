"""Some values of a user's functions, which show later whether those are still the same."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..._arrays import Array
from ..grids.roughness import values_as_data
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
        self._values: Array | None = None
        with suppress(Exception):  # A function may fail at points that the solver has not needed.
            self._values = sample()

    @classmethod
    def of(cls, statement: Statement, inside: Array, boundary: Array) -> Fingerprint:
        return cls(partial(_data, statement, few_of(inside), few_of(boundary)))

    def __call__(self) -> None:
        if self._values is None:
            return
        values = self._sample()
        is_alike = values.shape == self._values.shape
        if not (is_alike and np.allclose(values, self._values, 1e-9, 0, equal_nan=True)):
            raise ValueError(
                "A function of this problem has changed since it was solved, as a lambda does when "
                "the variable of a loop moves on. Build the problem in a function that takes its "
                "parameters as arguments."
            )


def few_of(x: Array) -> Array:
    return x[:, np.random.default_rng(0).permutation(x.shape[1])[:_POINTS]]


def _data(statement: Statement, inside: Array, boundary: Array) -> Array:
    rows = [values_as_data(start, inside) for start in statement.starts if callable(start)]
    for moment in statement.problems_over_time(_MOMENTS):
        rows += [data(inside) for data in switching_data(moment)]
        for problem in regimes_of(moment):
            rows += [data(inside) for data in inner_data(problem, inside[:, :1])]
            rows += [data(boundary) for data in boundary_data(problem)]
    for time in statement.events:
        for u in (0.0, partial(np.sum, axis=0)):
            rows.append(values_as_data(AfterEvent(statement.events_at(time)[0], u), inside))
    return np.concatenate([np.empty(0), *(row.ravel() for row in rows)])
