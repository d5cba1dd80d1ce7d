"""The coordinates at which a grid needs lines, as the data have kinks or jumps there."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ..._arrays import Array, grid_of
from ..._callbacks import Callback, evaluate_or_nan
from ..boundary.naming import conditions_of
from ..controls.operators import as_hjb_problems
from ..controls.sampling import ordinary_control, samples
from ..grids.domain import GridDomain
from ..grids.grid import SLIVER
from ..grids.placement import Breakpoints
from ..problems.coefficients import Coefficients
from ..problems.hjb import HJBProblem, Problem, sign_of
from ..problems.jets import symmetric
from .jumps import degeneracy

#: Takes points ``(d, n)`` to the values ``(k, n)`` of some functions, which may be NaN.
Data = Callable[[Array], Array]
#: Takes the numbers of some paths, and a fraction of each, to points.
Paths = Callable[[Array, Array], Array]

#: The data are looked at along so many paths, at so many points in all.
_PATHS, _POINTS = 6, 2**14
#: A fourth difference stands out if it is this many times those a few points away.
_CONTRAST = 8
#: More breakpoints than this along an axis belong to a curve or to noise, and none is kept.
_MOST = 16
#: Breakpoints that are closer than this share of the axis are one.
_SAME = 1e-7
#: The controls are sampled at so many points.
_SPREAD = 500
#: The coefficients are searched for kinks and jumps with at most so many controls.
_CONTROLS = 16
#: A target is searched for among so many points along each axis, by dimension.
_LATTICE = {1: 2**14 + 1, 2: 257, 3: 49}
#: It is small below this share of the domain. So many halvings find its edges up to rounding.
_SMALL, _HALVINGS = 0.25, 50


def breakpoints_of(
    domain: GridDomain, problems: Sequence[Problem], start: Callback, at: Array | None
) -> list[Breakpoints]:
    """Return for each axis the coordinates at which a grid should have lines.

    The ``problems`` are one problem at several times. The points ``at`` and the best place to rest
    get lines too, where there is room.
    """
    member, x = as_hjb_problems(problems[0])[0], _spread_points(domain)
    inside: list[Data] = [partial(_values, start)] if callable(start) else []
    inside += [data for problem in problems for data in _inner_data(problem, x[:, :1])]
    on_sides = [data for problem in problems for data in _boundary_data(problem)]
    corners, rough = domain.corners(), _on_boundary(domain, on_sides)
    wanted = _resting_point(domain, member, x) if start is None else x[:, :0]
    if at is not None and at.shape[1] <= _MOST // 2 and not _has_long_arms(member, x):
        wanted = np.hstack([wanted, at])
    targets = _target(domain, problems[0])
    # Cells that are far thinner than long cannot tell a slanted side from their own.
    breakpoints, narrowest = [], 1e-8 if domain.outline is None else 1e-4
    for axis, ends in enumerate(domain.bounds):
        needed = ends
        for group in (corners[axis], rough[axis], targets[axis], _across(domain, axis, inside)):
            if len(joined := _with_more(needed, group)) - len(needed) <= _MOST:
                needed = joined
        breakpoints.append(Breakpoints(needed, wanted[axis].clip(*ends), narrowest))
    return breakpoints


def _inner_data(problem: Problem, x: Array) -> Iterator[Data]:
    """Yield the obstacles, and the coefficients for a choice of the controls at a point ``x``."""
    for obstacle in (problem.obstacle, problem.opposing_obstacle):
        if callable(obstacle):
            yield partial(_values, obstacle)
    choices = []
    for member in as_hjb_problems(problem):
        count = len(member.controls) if isinstance(member.controls, tuple) else 2
        choices += [(member, (number + 0.6) / (count + 0.2)) for number in range(count)]
    for member, fraction in choices[:: 1 + len(choices) // (_CONTROLS + 1)]:
        yield partial(_coefficients, member, *ordinary_control(member, x, fraction))


def _boundary_data(problem: Problem) -> Iterator[Data]:
    for condition in conditions_of(problem):
        for name in ("where", "g", "flux"):
            if callable(data := getattr(condition, name, None)):
                yield partial(_values, data)


def _has_long_arms(problem: HJBProblem, x: Array) -> bool:
    """Tell whether nearly singular noise runs across the axes, which is best on an even grid."""
    for sample in samples(problem, x, 2**10):
        if (degeneracy(symmetric(sample.diffusion, len(x))) > 0.5).any():
            return True
    return False


def _with_more(known: Array, others: Array) -> Array:
    same, others = _SAME * np.ptp(known), np.sort(others[np.isfinite(others)])
    others = others[np.diff(others, prepend=-np.inf) > same]
    return np.sort(np.r_[known, others[np.abs(others[:, None] - known).min(axis=1) > same]])


def _spread_points(domain: GridDomain) -> Array:
    """Return random points in the domain, however small a part of its bounds it fills."""
    rng, x = np.random.default_rng(0), np.empty((domain.dimension, 0))
    while x.shape[1] < _SPREAD:
        fractions = rng.uniform(size=(domain.dimension, 16 * _SPREAD))
        trials = domain.bounds[:, :1] + domain.extents[:, None] * fractions
        x = np.hstack([x, trials[:, domain.contains(trials)]])
    return x[:, :_SPREAD]


def _values(function: Callback, x: Array) -> Array:
    values = evaluate_or_nan(function, getattr(function, "__name__", "A function"), x).real
    return np.where(np.isfinite(values), values, np.nan)[None]


def _coefficients(problem: HJBProblem, control: object, pointwise: bool, x: Array) -> Array:
    if pointwise:
        control = np.repeat(control, x.shape[1], axis=-1)  # type: ignore[call-overload]
    try:
        with np.errstate(all="ignore"):
            found = Coefficients.of(problem, x, control, pointwise)
    except ValueError:  # the bounds on a control may differ from point to point
        return np.full((1, x.shape[1]), np.nan)
    return np.array([np.broadcast_to(row, x.shape[1]) for row in (*found.row, found.f)])


def _across(domain: GridDomain, axis: int, data: Sequence[Data]) -> Array:
    """Return the coordinates at which several lines along an axis meet a kink or a jump."""
    count = 1 if domain.dimension == 1 else _PATHS
    fractions = (np.arange(count) + 0.382) / count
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
        is_near = np.abs(places[:, None] - places) < _SAME
        is_shared = (is_near & (numbers[:, None] != numbers)).any(axis=1)
        found.append(places[is_shared | (count == 1)])
    return _rounded(lower + extent * np.concatenate(found), extent)


def _on_boundary(domain: GridDomain, data: Sequence[Data]) -> Array:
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
            fractions = [(np.arange(_PATHS) + 0.382) / _PATHS] * domain.dimension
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
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 9, axis=2)
    is_peak = (fourth > nearby[..., 2:4].max(axis=-1)) & (fourth >= nearby[..., 5:7].max(axis=-1))
    is_peak &= fourth > _CONTRAST * np.maximum(nearby[..., 0], nearby[..., 8])
    is_peak &= fourth > 1e-10 * np.nan_to_num(np.abs(values)).max(axis=(1, 2), keepdims=True)
    rows, numbers, places = np.nonzero(is_peak)
    if not 0 < len(rows) <= 16 * _MOST * _PATHS:
        return numbers[:0], np.empty(0)
    middles, reach, points = fractions[places + 2], 2 / each, np.arange(len(rows))
    while reach > 1e-13:
        trials = middles[:, None] + reach * np.linspace(-1, 1, 33)
        values = data(paths(np.repeat(numbers, 33), trials.ravel())).reshape(-1, *trials.shape)
        # Data that have failed at these points come as a single row.
        second = np.diff(values[np.minimum(rows, len(values) - 1), points], 2)
        unusual = np.nan_to_num(np.abs(second - np.median(second, axis=1, keepdims=True)))
        middles, reach = trials[points, unusual.argmax(axis=1) + 1], reach / 8
    return numbers, middles


def _target(domain: GridDomain, problem: Problem) -> Array:
    """Return points in and around a small region in which stopping is best, if there is one.

    A grid that has no node in it would never let the process end.
    """
    if not callable(problem.obstacle):
        return np.empty((domain.dimension, 0))
    x = grid_of([np.linspace(low, high, _LATTICE[domain.dimension]) for low, high in domain.bounds])
    x, sign = x[:, domain.contains(x)], sign_of(problem)

    def payoffs(x: Array) -> Array:
        return np.nan_to_num(
            sign * evaluate_or_nan(problem.obstacle, "obstacle", x).real, nan=-np.inf
        )

    best = (values := payoffs(x)).max()
    region = x[:, values == best]
    offsets = (region - region.mean(axis=1, keepdims=True)) / domain.extents[:, None]
    centre = region[:, np.abs(offsets).sum(axis=0).argmin(), None]
    # Halve the way from the centre to each side, down to where the region ends.
    inner = np.tile(centre, 2 * domain.dimension)
    outer, axes = inner.copy(), np.repeat(np.arange(domain.dimension), 2)
    outer[axes, np.arange(len(axes))] = domain.bounds.ravel()
    for _ in range(_HALVINGS):
        is_in = payoffs(middle := (inner + outer) / 2) == best
        inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
    is_flat = (np.ptp(inner, axis=1) > _SAME * domain.extents).all()
    is_small = region.shape[1] < _SMALL * x.shape[1]
    return inner if is_flat and is_small else x[:, :0]


def _resting_point(domain: GridDomain, problem: HJBProblem, x: Array) -> Array:
    """Return where the running reward is best. With a small discount, a miss there costs much."""
    best, sign = (-np.inf, x[:, :0], (None, False)), sign_of(problem)
    for sample in samples(problem, x, 2**14):
        rewards = np.broadcast_to(-sign * sample.coefficients.f, sample.points.shape)
        if rewards.max() > best[0]:
            place = int(rewards.argmax())
            control = sample.control[..., place, None] if sample.pointwise else sample.control
            best = rewards[place], x[:, sample.points[place], None], (control, sample.pointwise)
    _, point, control = best
    if not point.size or getattr(problem, "controls", None) == (None,):
        return x[:, :0]
    offsets = domain.extents[:, None] * grid_of([np.linspace(-1, 1, 9)] * domain.dimension)
    for reach in 0.25 ** np.arange(1, 15):
        trials = (point + reach * offsets).clip(*domain.bounds.T[..., None])
        trials = np.hstack([point, trials[:, domain.contains(trials)]])
        rewards = -sign * _coefficients(problem, *control, trials)[-1]
        if not np.isfinite(rewards).all() or (reach == 0.25 and rewards.min() == rewards.max()):
            return x[:, :0]
        point = trials[:, rewards.argmax(), None]
    digits = 7 - np.ceil(np.log10(domain.extents)).astype(int)
    return np.array([np.round(*pair) for pair in zip(point, digits, strict=True)])
