"""Events change the value function on a date, as early exercise and dividends do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, format_point, plain
from ..._callbacks import Callback, called, checked, evaluate, read_only
from ..._stored import Stored
from .box import as_states

#: Takes points and the value function so far to the values to go on with.
Event = Callable[[Array, Callable[[ArrayLike], Array]], ArrayLike]

_NAME = "an event"
#: An event is differentiated with a change of u by this share of its size.
_STEP = 1e-6
#: The derivatives are rounded to so many digits, so that a certain move has the weight one.
_DIGITS = 7
#: A move may lead to one of so many places.
_MOST_TARGETS = 4096


class NoMove(ValueError):
    """An event cannot be read as a random move of the process with a payment."""


@dataclass(frozen=True, eq=False)
class AfterEvent(Stored, stored_as="hjb.AfterEvent"):
    """This is the function of ``x`` that an event makes of the value function ``u``."""

    event: Event
    u: Callback

    def __call__(self, x: Array) -> Array:
        u = partial(_values_at, self.u, len(x))
        values = evaluate(lambda points: self.event(points, u), _NAME, (), x)
        return plain(values, f"the values of {_NAME}", float)


def _values_at(u: Callback, dimension: int, points: ArrayLike) -> Array:
    return np.array(evaluate(u, "The starting value", (), as_states(points, dimension)))


@dataclass(frozen=True, eq=False)
class Move:
    """Near a given u, an event gives reward + Σ weight u(target) at each of n points.

    So the process earns the reward, and goes to one of the targets with the weight as its chance.
    It ends with the chance that is left.
    """

    rewards: Array
    targets: Array  #: ``(d, m, n)``
    weights: Array  #: ``(m, n)``

    @classmethod
    def of(cls, event: Event, u: Callback, x: Array, sign: int) -> Move:
        """Differentiate an event at points ``(d, n)`` by the values of u that it asks for.

        Those are changed in favour of a player with this ``sign``, so the process goes on in a tie.
        """
        count = x.shape[1]
        asked: list[Array] = []
        answers: list[Array] = []

        def recording(points: ArrayLike) -> Array:
            asked.append(as_states(points, len(x)).copy())
            answers.append(_values_at(u, len(x), points))
            return answers[-1].copy()

        def given_by(function: Callable[[ArrayLike], Array]) -> Array:
            raw = called(event, _NAME, read_only(x), function)
            return np.broadcast_to(checked(raw, _NAME, (), x, (count,)), count)

        def derivative(changes: list[Array]) -> Array:
            pairs = zip(answers, changes, strict=True)
            replies = iter([answer + step * change for answer, change in pairs])
            return np.round((given_by(lambda _: next(replies)) - values) / step, _DIGITS)

        values = given_by(recording)
        size = max(np.abs(array).max(initial=0) for array in (values, *answers))
        step = sign * _STEP * (size or 1)
        groups = [_groups(answer.shape, count) for answer in answers]
        if sum(map(len, groups)) > _MOST_TARGETS:
            raise NoMove(f"An event asks for u at more than {_MOST_TARGETS} places for one point.")
        targets, weights = [x], [np.zeros(count)]
        for call, rows in enumerate(groups):
            for entries in rows:
                changes = [np.zeros(answer.shape) for answer in answers]
                changes[call].flat[entries] = 1
                targets.append(
                    np.broadcast_to(asked[call].reshape(len(x), -1)[:, entries], x.shape)
                )
                weights.append(derivative(changes))
        # Of several equally good targets, each would claim all of the weight.
        totals = derivative([np.ones(answer.shape) for answer in answers])
        move = cls(values, np.stack(targets, axis=1), _scaled(np.array(weights), totals, x))
        there = _values_at(u, len(x), move.targets)
        return cls(values - (move.weights * there).sum(axis=0), move.targets, move.weights)


def _groups(shape: tuple[int, ...], count: int) -> Array:
    """Return the entries of an array in rows, each with one for every point or one for all."""
    entries = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if count not in shape:
        return entries.reshape(-1, 1)
    axis = max(axis for axis, length in enumerate(shape) if length == count)
    return np.moveaxis(entries, axis, -1).reshape(-1, count)


def _scaled(weights: Array, totals: Array, x: Array) -> Array:
    if (is_negative := (weights < 0).any(axis=0)).any():
        raise NoMove(
            f"At x = {format_point(x[:, is_negative.argmax()])} an event falls where u rises, so "
            "it stands for no move of the process."
        )
    sums = weights.sum(axis=0)
    return weights * np.divide(totals, sums, out=np.zeros(len(sums)), where=sums > 0)
