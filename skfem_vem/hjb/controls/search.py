"""Maximise a function over a box, at many points at once: a grid first, then Newton's method.

Positions are fractions of the box's axes.
"""

from collections.abc import Callable
from itertools import combinations, product
from typing import Literal

import numpy as np

from ..._arrays import Array
from ..problems.evaluated_box import EvaluatedBox

#: An objective takes points and positions ``(m, s, npoints or 1)`` to values ``(s, npoints)``.
Objective = Callable[[Array | slice, Array], Array]

#: At each point, Newton's method climbs at most so many peaks of the grid, in so many steps each.
_MOST_STARTS = 4
_MOST_STEPS = 60
#: With differences of this spacing, rounding and truncation errors both stay near 1e-8.
SPACING = 1e-4


class Landscape:
    """A landscape is a function of the position in the box, at each of many points."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def __call__(self, points: Array | slice, positions: Array) -> Array:
        return self._objective(points, positions)

    def derivatives(
        self, points: Array, here: Array, value: Array, radius: Array, box: EvaluatedBox
    ) -> tuple[Array, Array]:
        """Return the gradient and Hessian, from differences that turn one-sided at a wall."""
        m, spacing = len(here), np.minimum(radius, SPACING)
        lowest, highest = _walls(box)
        near = np.where(here + spacing <= highest, spacing, -spacing)
        far = np.where((here - near >= lowest) & (here - near <= highest), -near, 2 * near)
        pairs = list(combinations(range(m), 2))
        stencil = np.repeat(here[:, None], 2 * m + len(pairs), axis=1)
        for i in range(m):
            stencil[i, i] += near[i]
            stencil[i, m + i] += far[i]
        for slot, (i, j) in enumerate(pairs, start=2 * m):
            stencil[i, slot], stencil[j, slot] = stencil[i, i], stencil[j, j]
        rises = self(points, stencil) - value
        first, second = rises[:m] / near, rises[m : 2 * m] / far
        bend = (second - first) / (far - near)
        curvature = np.empty((m, *here.shape))
        curvature[range(m), range(m)] = 2 * bend
        for slot, (i, j) in enumerate(pairs, start=2 * m):
            curvature[i, j] = curvature[j, i] = (rises[slot] - rises[i] - rises[j]) / (
                near[i] * near[j]
            )
        return first - bend * near, curvature


def _walls(box: EvaluatedBox) -> tuple[Array, Array]:
    return np.where(box.periodic, -np.inf, 0)[:, None], np.where(box.periodic, np.inf, 1)[:, None]


def maximise(
    objective: Landscape,
    box: EvaluatedBox,
    last: Array | None = None,
    negligible: Array | float = 0.0,
) -> Array:
    """Return the best position ``(m, npoints)`` for each point, up to a ``negligible`` gain.

    The ``last`` ones shorten the climb of their own peaks, and leave all other peaks to the grid.
    """
    grid = box.grid(ends=False)
    values = objective(slice(None), grid[..., None])
    nodes, points = _promising(values, box)
    # Rounding is judged by a median, as the largest value may be far beyond any near the peak.
    noise = negligible + 2e-14 * _ninther(np.abs(values[:: max(1, len(values) // 7)]))
    start, value = grid[:, nodes], values[nodes, points]
    if last is not None:
        start, value = _warm_start(objective, box, points, start, value, last[:, points])
    positions, reached = _climb(objective, box, points, start, value, noise[points])
    best, top = positions[:, : values.shape[1]], reached[: values.shape[1]].copy()
    if len(points) > len(top):  # some points have several peaks
        np.maximum.at(top, points, reached)
        winners = np.flatnonzero(reached == top[points])[::-1]
        best[:, points[winners]] = positions[:, winners]

    # Bang-bang controls make every corner of the box a peak, and the grid cannot rank those.
    corners = np.array(list(product([0.0, 1.0], repeat=len(best)))).T
    if not box.periodic.all():
        at_corners = objective(slice(None), corners[..., None])
        points = np.flatnonzero(at_corners.max(axis=0) > top + 10 * noise)
        if points.size:
            which = at_corners[:, points].argmax(axis=0)
            start, value = corners[:, which], at_corners[which, points]
            best[:, points] = _climb(objective, box, points, start, value, noise[points])[0]
    return best


def _warm_start(
    objective: Landscape, box: EvaluatedBox, points: Array, start: Array, value: Array, last: Array
) -> tuple[Array, Array]:
    """Return the starts and their values, moved to the ``last`` ones that are near and higher."""
    known = objective(points, last[:, None])[0]
    apart = last - start
    apart -= np.rint(apart) * box.periodic[:, None]
    # A peak beyond the node's cell, or at a wall, may hide one that the node would lead to.
    is_free = box.periodic[:, None] | ((last > 0) & (last < 1)) | (box.samples[:, None] == 1)
    is_near = (is_free & (np.abs(apart) * box.samples[:, None] <= 0.5)).all(axis=0)
    is_near &= known > value
    return np.where(is_near, last, start), np.where(is_near, known, value)


def _ninther(rows: Array) -> Array:
    """Return Tukey's median of three medians of three rows, which needs no sorting."""
    nine = rows[np.linspace(0, len(rows) - 1, 9).round().astype(int)]
    return _median(*_median(nine[::3], nine[1::3], nine[2::3]))


def _median(a: Array, b: Array, c: Array) -> Array:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _promising(values: Array, box: EvaluatedBox) -> tuple[Array, Array]:
    """Return grid nodes and their points: each point's best, then peaks that might beat it."""
    npoints = values.shape[1]
    cube = values.reshape(*box.samples, npoints)
    peak = np.ones(cube.shape, dtype=bool)
    for axis in np.flatnonzero(box.samples > 1):
        along, flags = np.moveaxis(cube, axis, 0), np.moveaxis(peak, axis, 0)
        rises = along[1:] > along[:-1]
        flags[1:] &= rises
        flags[:-1] &= ~rises
        if box.periodic[axis]:
            flags[0] &= along[0] >= along[-1]
            flags[-1] &= along[-1] > along[0]
    nodes, points = np.divmod(np.flatnonzero(peak), npoints)
    if len(points) == npoints:
        ordered = np.empty_like(nodes)
        ordered[points] = nodes
        return ordered, np.arange(npoints)

    # A peak can rise between the nodes by less than it falls to its lowest neighbours.
    height = values[nodes, points]
    hope, index = height.copy(), np.array(np.unravel_index(nodes, box.samples))
    for dimension in range(len(box.samples)):
        drops = []
        for shift in (-1, 1):
            beside = index.copy()
            beside[dimension] += shift
            mode: Literal["wrap", "clip"] = "wrap" if box.periodic[dimension] else "clip"
            drops.append(
                height - values[np.ravel_multi_index(beside, box.samples, mode=mode), points]
            )
        hope += np.maximum(*drops)
    order = np.lexsort((-height, points))
    nodes, points, height, hope = nodes[order], points[order], height[order], hope[order]
    first = np.flatnonzero(np.diff(points, prepend=-1))
    rivals = np.flatnonzero(hope > height[first][points])
    rivals = np.setdiff1d(rivals, first, assume_unique=True)
    rivals = rivals[np.lexsort((-hope[rivals], points[rivals]))]
    rank = np.arange(len(rivals)) - np.searchsorted(points[rivals], points[rivals])
    chosen = np.concatenate([first, rivals[rank < _MOST_STARTS - 1]])
    return nodes[chosen], points[chosen]


def _climb(
    objective: Landscape, box: EvaluatedBox, points: Array, start: Array, value: Array, noise: Array
) -> tuple[Array, Array]:
    """Return the positions and values that Newton steps reach within the box and a trust radius."""
    positions, values = start.copy(), value.copy()
    lowest, highest = _walls(box)
    active, here = np.arange(len(points)), start
    radius = np.full(len(points), 1 / box.samples.max())
    for _ in range(_MOST_STEPS):
        slope, curvature = objective.derivatives(points, here, value, radius, box)
        blocked = np.where(slope > 0, here >= highest, here <= lowest)
        there = np.clip(here + _newton_step(slope, curvature, blocked, radius), lowest, highest)
        step = there - here
        expected = (step * (slope + np.einsum("ijp,jp->ip", curvature, step) / 2)).sum(axis=0)
        trial = objective(points, there[:, None])[0]
        gain, reach = trial - value, np.abs(step).max(axis=0)
        here, value = np.where(gain > 0, there, here), np.where(gain > 0, trial, value)
        positions[:, active], values[active] = here, value
        # After a step that the model foretold, what is left is of the order of its error squared.
        miss = np.abs(gain - expected)
        settled = (reach < 0.5 * radius) & (10 * miss * miss <= noise * np.abs(expected))
        met_wall = (((there == lowest) | (there == highest)) & (step != 0)).any(axis=0)
        settled &= (reach < 3e-3) & ~met_wall
        settled |= (np.abs(expected) <= noise) | (reach < 1e-11)
        if not (left := np.flatnonzero(~settled)).size:
            break
        radius = np.where(gain > 0.25 * np.abs(expected), np.minimum(2 * radius, 0.25), reach / 4)
        active, points, here, value, radius, noise = (
            array.take(left, axis=-1) for array in (active, points, here, value, radius, noise)
        )
    return positions, values


def _newton_step(slope: Array, curvature: Array, blocked: Array, radius: Array) -> Array:
    """Return Newton's step, with the pivots raised as far as needed to keep it short."""
    m, free = len(slope), ~blocked
    matrix, right = -curvature * free * free[:, None], slope * free
    for i in range(m):
        # The second bound keeps a flat direction from spoiling the others' pivots.
        floor = np.abs(right[i]) / radius
        for j in range(i + 1, m):
            floor = np.maximum(
                floor, matrix[i, j] ** 2 / (np.abs(matrix[j, j]) + np.abs(matrix[i, j]) + 1e-300)
            )
        matrix[i, i] = np.maximum(matrix[i, i], floor + 1e-300)
        eliminate(matrix, right, i)
    step = back_substituted(matrix, right)
    return step * (radius / np.maximum(np.abs(step).max(axis=0), radius))


def eliminate(matrix: Array, right: Array, i: int) -> None:
    """Do step i of Gaussian elimination in place, for systems ``(m, m, ...)`` and ``(m, ...)``."""
    for j in range(i + 1, len(right)):
        factor = matrix[j, i] / matrix[i, i]
        matrix[j, i + 1 :] -= factor * matrix[i, i + 1 :]
        right[j] -= factor * right[i]


def back_substituted(matrix: Array, right: Array) -> Array:
    """Overwrite ``right`` with the solutions for the matrices' upper triangles, and return it."""
    for i in reversed(range(len(right))):
        right[i] = (right[i] - (matrix[i, i + 1 :] * right[i + 1 :]).sum(axis=0)) / matrix[i, i]
    return right
