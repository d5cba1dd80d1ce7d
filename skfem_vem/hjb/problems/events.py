"""Events change the value function on a date, as early exercise and dividends do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, plain
from ..._callbacks import Callback, evaluate
from ..._stored import Stored
from .box import as_states
from .hjb import obstacle_at

ValueFunction = Callable[[ArrayLike], Array]
#: Takes points and the value function so far to the values to go on with.
Event = Callable[[Array, ValueFunction], ArrayLike]


@dataclass(frozen=True, eq=False)
class RegimeEvent(Stored, stored_as="hjb.RegimeEvent"):
    """This is a user's event in one regime, with its checks, obstacles and periodic sides."""

    event: Event
    #: Each comes with the sign of the player who may stop just before the event, and get it.
    obstacles: tuple[tuple[Callback, int], ...]
    periods: tuple[tuple[int, float, float], ...]  #: each periodic axis, with its bounds

    def __call__(self, x: Array, u: ValueFunction) -> Array:
        wrapped = partial(self._wrapped, u, len(x))
        given = evaluate(lambda points: self.event(points, wrapped), "an event", (), x)
        values = plain(given, "the values of an event", float)
        for obstacle, sign in self.obstacles:
            values = sign * np.maximum(sign * values, sign * obstacle_at(obstacle, sign, x))
        return values

    def _wrapped(self, u: ValueFunction, dimension: int, points: ArrayLike) -> Array:
        x = as_states(points, dimension).copy()
        for axis, low, high in self.periods:
            is_beyond = (x[axis] < low) | (x[axis] > high)
            x[axis] = np.where(is_beyond, low + (x[axis] - low) % (high - low), x[axis])
        return u(x)


@dataclass(frozen=True, eq=False)
class AfterEvent(Stored, stored_as="hjb.AfterEvent"):
    """This is the function of ``x`` that an event makes of the value function ``u``."""

    event: RegimeEvent
    u: Callback

    def __call__(self, x: Array) -> Array:
        return self.event(x, partial(values_at, self.u, len(x)))


def values_at(u: Callback, dimension: int, points: ArrayLike) -> Array:
    return np.array(
        evaluate(u, "The value before an event", (), as_states(points, dimension)), order="C"
    )
