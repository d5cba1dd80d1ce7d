"""The best control for a gain that is a short sum of known functions of it."""

import numpy as np

from ..._arrays import Array
from ..problems.evaluated_box import EvaluatedBox
from .expansion import Expansion
from .pointwise import chunks
from .polynomial import Polynomials
from .search import Landscape, maximise

#: The tables of so many points fit in the processor's cache.
_MOST_POINTS = 2**12


class Sums:
    """This class maximises sums of the ``functions``, with weights ``(r, n)`` for n points."""

    def __init__(self, functions: Expansion) -> None:
        self._functions = functions
        self._polynomials, self._waves = Polynomials.of(functions), Waves.of(functions)

    def best(self, box: EvaluatedBox, weights: Array, last: Array | None) -> Array:
        """Return the best fractions ``(m, n)``. The ``last`` ones, if known, shorten a search."""
        if self._waves is not None:
            return self._waves.best(box, weights, last)
        if self._polynomials is None:
            return _searched(_Sum, self._functions, box, weights, last)
        fractions, left = self._polynomials.best(weights)
        if left.size:
            last = None if last is None else last[:, left]
            fractions[:, left] = _searched(_Sum, self._functions, box, weights[:, left], last)
        return fractions


class Waves:
    """Waves are functions a + b cos φ + c sin φ of an angle on one periodic ``axis``.

    The best angle is known, which leaves a + √(b² + c²) on the other axes. The three runs of
    ``parts`` are a, b and c, and the angle makes so many ``turns``.
    """

    def __init__(self, axis: int, turns: int, parts: Expansion) -> None:
        self._axis, self._turns, self._parts = axis, turns, parts

    @classmethod
    def of(cls, functions: Expansion) -> "Waves | None":
        axes, rank = functions.axes, functions.terms.shape[1]
        for i, axis in enumerate(axes):
            terms = np.moveaxis(functions.terms.reshape(*(a.count for a in axes), rank), i, -2)
            others = np.abs(terms[..., 1:-2, :]).max(initial=0)
            if axis.wraps and axis.count > 1 and others <= 1e-13 * np.abs(terms).max():
                parts = terms[..., [0, -2, -1], :].reshape(-1, 3 * rank)
                return cls(i, axis.count // 2, Expansion(axes[:i] + axes[i + 1 :], parts))
        return None

    def best(self, box: EvaluatedBox, weights: Array, last: Array | None) -> Array:
        if self._parts.axes:
            last = None if last is None else np.delete(last, self._axis, axis=0)
            others = _searched(_Envelope, self._parts, box.without(self._axis), weights, last)
            _, b, c = self._parts.combined(weights, others, 1, 3).reshape(3, -1)
        else:
            others, (_, b, c) = weights[:0], self._parts.terms.reshape(3, -1) @ weights
        return np.insert(others, self._axis, np.arctan2(c, b) / (2 * np.pi * self._turns), axis=0)


class _Sum(Landscape):
    _RUNS = 1

    def __init__(self, functions: Expansion, weights: Array) -> None:
        self._functions, self._weights = functions, weights

    def _runs(self, points: Array | slice, positions: Array) -> Array:
        """Return the weighted sum of each run of the functions, as ``(runs, s, npoints)``."""
        if isinstance(points, slice):
            table = self._functions(positions[..., 0]).reshape(-1, self._RUNS, len(self._weights))
            return table.swapaxes(0, 1) @ self._weights
        weights = self._weights.take(points, axis=1)
        return self._functions.combined(weights, positions[:, 0], 1, self._RUNS).reshape(
            self._RUNS, 1, -1
        )

    def __call__(self, points: Array | slice, positions: Array) -> Array:
        return self._runs(points, positions)[0]

    def derivatives(
        self, points: Array, here: Array, value: Array, radius: Array, box: EvaluatedBox
    ) -> tuple[Array, Array]:
        _, slope, bend = self._functions.derivatives(self._weights.take(points, axis=1), here)
        return slope[:, 0], bend[:, :, 0]


class _Envelope(_Sum):
    """A wave's envelope a + √(b² + c²) is its value at the best angle."""

    _RUNS = 3

    def __call__(self, points: Array | slice, positions: Array) -> Array:
        a, b, c = self._runs(points, positions)
        return a + np.sqrt(b * b + c * c)

    def derivatives(
        self, points: Array, here: Array, value: Array, radius: Array, box: EvaluatedBox
    ) -> tuple[Array, Array]:
        weights = self._weights.take(points, axis=1)
        (_, b, c), slope, bend = self._functions.derivatives(weights, here, 3)
        height = np.sqrt(b * b + c * c) + 1e-100
        cos, sin = b / height, c / height
        turning = cos * slope[:, 2] - sin * slope[:, 1]
        return (
            slope[:, 0] + cos * slope[:, 1] + sin * slope[:, 2],
            bend[:, :, 0]
            + cos * bend[:, :, 1]
            + sin * bend[:, :, 2]
            + turning[:, None] * turning / height,
        )


def _searched(
    kind: type[_Sum], functions: Expansion, box: EvaluatedBox, weights: Array, last: Array | None
) -> Array:
    # Squares of the weights must neither overflow nor vanish.
    weights = weights / (np.abs(weights).max(axis=0) + 1e-300)
    size = min(2**17 // box.samples.prod() + 1, _MOST_POINTS)
    return np.hstack(
        [
            maximise(
                kind(functions, weights[:, some]), box, None if last is None else last[:, some]
            )
            for some in chunks(weights.shape[1], size)
        ]
    )
