"""An event as a random move of the process, with a payment."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, format_point
from ..._callbacks import Callback
from .box import as_states
from .events import Event, values_at

#: An event is differentiated with a change of u by this share of its size at each point. That size
#: counts as at least the second share of the largest.
_STEP, _LEAST_SIZE = 1e-6, 1e-8
#: The derivatives are rounded to so many digits, so that a certain move has the weight one.
_DIGITS = 7
#: An event gets exactly so many points at a time. No quadrature rule is likely to have that many
#: nodes, so an axis of this length runs over the points.
_POINTS = 1009
#: It is differentiated by at most so many values of u, or rows of them.
_MOST_DERIVATIVES = 2**15


class NoMove(ValueError):
    """An event cannot be read as a random move of the process with a payment."""


@dataclass(frozen=True, eq=False)
class Move:
    """Near a given u, an event gives reward + Σ weight u(target) at each of n points.

    So the process earns the reward, and goes to one of the targets with the weight as its chance.
    It ends with the chance that is left.
    """

    x: Array
    rewards: Array
    targets: Array  #: ``(d, m, n)``
    weights: Array  #: ``(m, n)``

    @classmethod
    def of(cls, event: Event, u: Callback, x: Array, sign: int) -> Move:
        """Differentiate an event at points ``(d, n)`` by the values of u that it asks for.

        Those are changed in favour of a player with this ``sign``, so the process goes on in a tie.
        """
        count, values, terms = x.shape[1], [], []
        for first in range(0, count, _POINTS):
            numbers = np.arange(first, first + _POINTS)
            call = _Call(event, u, x.take(numbers, axis=1, mode="wrap"), sign)
            values.append(call.values)
            terms.append(call.terms(numbers))
        owners, targets, weights = (np.hstack(parts) for parts in zip(*terms, strict=True))
        order = np.argsort(owners, kind="stable")[: np.count_nonzero(owners < count)]
        owners = owners[order]
        ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
        table = np.zeros((ranks.max(initial=0) + 1, count))
        places = np.repeat(x[:, None], len(table), axis=1)
        table[ranks, owners], places[:, ranks, owners] = weights[order], targets[:, order]
        rewards = np.concatenate(values)[:count] - (table * values_at(u, len(x), places)).sum(0)
        return cls(x, rewards, places, table)

    def require_chances(self) -> None:
        if (is_negative := (self.weights < 0).any(axis=0)).any():
            raise NoMove(
                f"At x = {format_point(self.x[:, is_negative.argmax()])} an event decreases when u "
                "increases, so it is not a move of the process with chances that are not negative."
            )


class _Call:
    """This records what an event asks of u, and then calls it again with changed answers."""

    def __init__(self, event: Event, u: Callback, x: Array, sign: int) -> None:
        self._event, self._x = event, x
        self._asked: list[Array] = []
        self._answers: list[Array] = []

        def recording(points: ArrayLike) -> Array:
            self._asked.append(as_states(points, len(x)).reshape(len(x), -1).copy())
            self._answers.append(values_at(u, len(x), points))
            return self._answers[-1].copy()

        self.values = self._given_by(recording)
        self._rows = [_rows(answer.shape) for answer in self._answers]
        if sum(map(len, self._rows)) > _MOST_DERIVATIVES:
            raise NoMove("An event asks for too many values of u to be read as a move.")
        self._steps = sign * _STEP * self._sizes()

    def _given_by(self, u: Callable[[ArrayLike], Array]) -> Array:
        return np.broadcast_to(self._event(self._x, u), _POINTS)

    def _sizes(self) -> Array:
        """Return the size of u for each point, or one for all if they share some answers."""
        sizes = np.abs(self.values)
        for answer, rows in zip(self._answers, self._rows, strict=True):
            sizes = np.maximum(sizes, np.abs(answer.ravel()[rows]).max(axis=0, initial=0))
        largest = sizes.max() or 1.0
        if any(rows.shape[1] == 1 for rows in self._rows):
            return np.full(1, largest)
        return np.maximum(sizes, _LEAST_SIZE * largest)

    def _derivative(self, changed: dict[int, Array]) -> Array:
        """Differentiate by some rows of entries of each of the answers with these numbers."""
        replies = [answer.copy() for answer in self._answers]
        for number, rows in changed.items():
            replies[number].reshape(-1)[rows] += self._steps
        remaining = iter(replies)
        change = self._given_by(lambda _: next(remaining)) - self.values
        return np.round(change / self._steps, _DIGITS)

    def _nonzero_derivatives(self) -> Iterator[tuple[Array, Array, Array]]:
        yield np.empty(0, dtype=int), self._x[:, :0], np.empty(0)
        for number, rows in enumerate(self._rows):
            for row in rows:
                weights = self._derivative({number: row})
                some = np.flatnonzero(weights)
                entries = np.broadcast_to(row, _POINTS)[some]
                yield some, self._asked[number][:, entries], weights[some]

    def terms(self, numbers: Array) -> tuple[Array, Array, Array]:
        """Return the points' ``numbers``, the targets and the weights of all terms of the sum."""
        parts = zip(*self._nonzero_derivatives(), strict=True)
        owners, targets, weights = (np.hstack(part) for part in parts)
        # Of several equally good targets, each would claim all of the weight.
        totals = self._derivative(dict(enumerate(self._rows)))
        sums = np.bincount(owners, weights, _POINTS)
        factors = np.divide(totals, sums, out=np.ones(_POINTS), where=sums > 0)
        return numbers[owners], targets, weights * factors[owners]


def _rows(shape: tuple[int, ...]) -> Array:
    """Return the entries of an array in rows, each with one for every point or one for all."""
    entries = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if _POINTS not in shape:
        return entries.reshape(-1, 1)
    return np.moveaxis(entries, shape.index(_POINTS), -1).reshape(-1, _POINTS)
