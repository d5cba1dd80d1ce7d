"""Where some functions have kinks or jumps, as seen along lines through a domain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._arrays import Array, grid_of
from ..._callbacks import Callback, evaluate_or_nan
from .domain import GridDomain
from .grid import SLIVER

#: Takes points ``(d, n)`` to the values ``(k, n)`` of some functions, which may be NaN.
Data = Callable[[Array], Array]
#: Takes the numbers of some paths, and a fraction of each, to points.
Paths = Callable[[Array, Array], Array]

#: The data are looked at along so many paths, at so many points in all.
_PATHS, _POINTS = 6, 2**14
#: A fourth difference stands out if it is this many times those a few points away.
_CONTRAST = 8
#: More breakpoints than this along an axis belong to a curve or to erratic data, and none is kept.
MOST_BREAKPOINTS = 16
#: Breakpoints that are closer than this share of the axis are one.
SAME = 1e-7
#: The paths are shifted by this golden share of their spacing, off the round coordinates.
_SHIFT = 0.382


def values_as_data(function: Callback, x: Array) -> Array:
    """Return a user's function as one row of data, with NaN where it is not finite."""
    values = evaluate_or_nan(function, getattr(function, "__name__", "A function"), x).real
    return np.where(np.isfinite(values), values, np.nan)[None]


def rough_across(domain: GridDomain, axis: int, data: Sequence[Data]) -> Array:
    """Return the coordinates at which several lines along an axis meet a kink or a jump."""
    count = 1 if domain.dimension == 1 else _PATHS
    fractions = (np.arange(count) + _SHIFT) / count
    starts = domain.bounds[:, :1] + domain.extents[:, None] * [
        np.roll(fractions, 2 * other) for other in range(domain.dimension)
    ]
    lower, extent = domain.bounds[axis, 0], domain.extents[axis]

    def paths(numbers: Array, fractions: Array) -> Array:
        x = starts[:, numbers]
        x[axis] = lower + extent * fractions
        return x

    def inside(function: Data, x: Array) -> Array:
        is_inside = domain.contains(x)
        values = function(x[:, is_inside]) if is_inside.any() else np.empty((1, 0))
        spread = np.full((len(values), x.shape[1]), np.nan)
        spread[:, is_inside] = values
        return spread

    found = [np.empty(0)]
    for function in data:
        numbers, places = _rough_points(partial(inside, function), paths, count)
        if count > 1:
            is_near = np.abs(places[:, None] - places) < SAME
            places = places[(is_near & (numbers[:, None] != numbers)).any(axis=1)]
        found.append(places)
    return _rounded(lower + extent * np.concatenate(found), extent)


def rough_on_boundary(domain: GridDomain, data: Sequence[Data]) -> Array:
    """Return where conditions end, or their data are rough. NaN stands for any coordinate."""
    if domain.dimension == 1:
        return np.empty((1, 0))
    if domain.outline is None:
        starts, steps = _lines_on_faces(domain)
        count, moves = starts.shape[1], steps != 0

        def paths(sides: Array, fractions: Array) -> Array:
            return starts[:, sides] + fractions * steps[:, sides]
    else:
        paths, count = domain.outline.points, len(domain.outline.following)
        moves = domain.outline.chords != 0
    found = [np.empty((domain.dimension, 0))]
    for function in data:
        numbers, fractions = _rough_points(function, paths, count)
        is_inner = np.abs(fractions - 0.5) < 0.5 - SLIVER
        numbers, fractions = numbers[is_inner], fractions[is_inner]
        found.append(np.where(moves[:, numbers], paths(numbers, fractions), np.nan))
    return np.array(
        [_rounded(*pair) for pair in zip(np.hstack(found), domain.extents, strict=True)]
    )


def _lines_on_faces(domain: GridDomain) -> tuple[Array, Array]:
    """Return the starts and the steps of lines along the axes, on the sides of a box."""
    starts, steps, axes = [], [], range(domain.dimension)
    for along in axes:
        for across in (axis for axis in axes if axis != along):
            fractions = [(np.arange(_PATHS) + _SHIFT) / _PATHS] * domain.dimension
            fractions[along], fractions[across] = np.zeros(1), np.arange(2.0)
            starts.append(grid_of(fractions))
            steps.append(np.zeros_like(starts[-1]))
            steps[-1][along] = domain.extents[along]
    lower, upper = domain.bounds.T[..., None]
    return lower * (1 - np.hstack(starts)) + upper * np.hstack(starts), np.hstack(steps)


def _rounded(x: Array, extent: float) -> Array:
    """Round off what bisection leaves, so that a kink at a plain number gets that number."""
    return np.round(x, 10 - int(np.ceil(np.log10(extent))))


def _rough_points(data: Data, paths: Paths, count: int) -> tuple[Array, Array]:
    """Return the paths on which the data have kinks or jumps, and the fractions at which."""
    each = max(_POINTS // count, 32)
    fractions = (np.arange(each) + 0.5) / each
    values = data(paths(np.repeat(np.arange(count), each), np.tile(fractions, count)))
    values = values.reshape(-1, count, each)
    fourth = np.abs(np.diff(values, 4))
    padded = np.pad(fourth, ((0, 0), (0, 0), (4, 4)), constant_values=np.nan)
    nearby = {shift: padded[..., 4 + shift : each + shift] for shift in range(-4, 5)}
    is_peak = fourth > np.maximum(nearby[-2], nearby[-1])
    is_peak &= fourth >= np.maximum(nearby[1], nearby[2])
    is_peak &= fourth > _CONTRAST * np.maximum(nearby[-4], nearby[4])
    is_peak &= fourth > 1e-10 * np.nan_to_num(np.abs(values)).max(axis=(1, 2), keepdims=True)
    rows, numbers, places = np.nonzero(is_peak)
    if not 0 < len(rows) <= 16 * MOST_BREAKPOINTS * _PATHS:
        return numbers[:0], np.empty(0)
    middles, reach = fractions[places + 2], 2 / each
    points = np.arange(len(rows))
    while reach > 1e-13:
        trials = middles[:, None] + reach * np.linspace(-1, 1, 33)
        values = data(paths(np.repeat(numbers, 33), trials.ravel())).reshape(-1, *trials.shape)
        # Data that have failed at these points come as a single row.
        second = np.diff(values[np.minimum(rows, len(values) - 1), points], 2)
        unusual = np.nan_to_num(np.abs(second - np.median(second, axis=1, keepdims=True)))
        middles, reach = trials[points, unusual.argmax(axis=1) + 1], reach / 8
    return numbers, middles
