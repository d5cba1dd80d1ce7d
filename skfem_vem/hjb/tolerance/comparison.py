"""How much two solutions differ, in the measure that the user asked for."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ...assembly.layout import layout_of
from ..solution.solution import Solution, function_of


@dataclass(frozen=True, eq=False)
class Measure:
    """The largest value at the points ``at``, or the root mean square over the domain."""

    at: Array | None

    def _points(self, solution: Solution) -> tuple[Array, Array | None]:
        if self.at is not None:
            return self.at, None
        batches = [batch for _, batch in layout_of(solution.basis).geometry.batches(None)]
        rules = [(b.quadrature(8)[0] + b.origin, b.quadrature(8)[1]) for b in batches]
        x = np.hstack([points.reshape(2, -1) for points, _ in rules])
        return x, np.concatenate([weights for _, weights in rules], axis=None)

    def __call__(self, solution: Solution, *others: Solution | None) -> list[tuple[float, Array]]:
        """Of its differences from others, with ``None`` for zero; and where each is largest."""
        (x, weights), found = self._points(solution), []
        values = function_of(solution).at(x, anywhere=True)[0]
        for other in others:
            gaps = np.abs(
                values if other is None else values - function_of(other).at(x, anywhere=True)[0]
            )
            size = gaps.max() if weights is None else np.sqrt(np.average(gaps**2, weights=weights))
            found.append((float(size), x[:, gaps.argmax()]))
        return found
