"""How much two solutions differ, in the measure that the user asked for."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ...assembly.layout import layout_of
from ..grids.norms import time_scales
from ..solution.solution import Solution, function_of
from .mesh_solver import MeshResult

#: The solutions of a lower and a higher degree on one mesh.
Degrees = tuple[Solution, Solution]

#: Changes go the same way if the sum of their directions has this share of its greatest size.
_SAME_WAY = 0.9


@dataclass(frozen=True, eq=False)
class Measure:
    """This takes the largest value at the points ``at``, or else the root mean square."""

    at: Array | None

    def _points(self, solution: Solution) -> tuple[Array, Array | None]:
        if self.at is not None:
            return self.at, None
        batches = [batch for _, batch in layout_of(solution.basis).geometry.batches(None)]
        rules = [batch.quadrature(8) for batch in batches]
        x = np.hstack(
            [(rule[0] + b.origin).reshape(2, -1) for b, rule in zip(batches, rules, strict=True)]
        )
        return x, np.concatenate([weights for _, weights in rules], axis=None)

    def size(self, result: MeshResult) -> float:
        """Return the size of u at the last time."""
        sizes = self._sizes(result)
        return float((time_scales(sizes) * sizes).max())

    def scales(self, result: MeshResult) -> Array:
        """Return what an error at each kept time counts."""
        return time_scales(self._sizes(result)) if result.kept[1:] else np.ones(1)

    def _sizes(self, result: MeshResult) -> Array:
        x, weights = self._points(result.last)
        return np.array([_norm(values(x), weights) for values in result.values])

    def gap(self, result: MeshResult, other: MeshResult) -> tuple[float, Array]:
        """Return the size of their difference on the first one's mesh, and where it is largest."""
        x, weights = self._points(result.last)
        rows = zip(self.scales(result), result.values, other.values, strict=True)
        each = [scale * np.abs(own(x) - theirs(x)) for scale, own, theirs in rows]
        gaps = max(each, key=lambda gaps: _norm(gaps, weights))
        return _norm(gaps, weights), x[:, gaps.argmax()]

    def share_left(self, earlier: Degrees, later: Degrees) -> float:
        """Return the share of the lower degree's error that the higher degree leaves.

        It is that of their changes from one mesh to the next. It is zero unless each degree and
        each mesh moves u the same way, as they do where u is singular.
        """
        x, weights = self._points(later[0])
        (low, high), (finer_low, finer_high) = (
            [_values(s, x) for s in p] for p in (earlier, later)
        )
        changes = finer_low - low, finer_high - high, high - low, finer_high - finer_low
        sizes = [_norm(change, weights) for change in changes]
        directions = [change / (size + 1e-300) for change, size in zip(changes, sizes, strict=True)]
        is_steady = _norm(np.mean(directions, axis=0), weights) > _SAME_WAY
        return sizes[1] / sizes[0] if is_steady else 0.0


def _values(solution: Solution, x: Array) -> Array:
    return function_of(solution).at(x, anywhere=True)[0]


def _norm(values: Array, weights: Array | None) -> float:
    if weights is None:
        return float(np.abs(values).max())
    return float(np.sqrt(np.average(values**2, weights=weights)))
