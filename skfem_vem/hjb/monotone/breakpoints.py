"""The coordinates at which a grid needs lines, as the data have kinks or jumps there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Array, grid_of
from ..._callbacks import NotFinite, evaluate_or_nan
from ..boundary.naming import conditions_of
from ..controls.operators import as_hjb_problems
from ..controls.sampling import ordinary_control, samples
from ..grids.domain import GridDomain
from ..grids.placement import Breakpoints
from ..grids.roughness import (
    MOST_BREAKPOINTS,
    SAME,
    Data,
    rough_across,
    rough_on_boundary,
    values_as_data,
)
from ..problems.coefficients import Coefficients
from ..problems.events import AfterEvent, RegimeEvent
from ..problems.hjb import HJBProblem, Problem, sign_of
from ..problems.jets import symmetric
from ..problems.regimes import AnyProblem, RegimeProblem, regimes_of
from ..problems.statement import Statement
from .jumps import NEARLY_SINGULAR, degeneracy

#: Data that change in time are searched for kinks and jumps at so many times.
_MOMENTS = 9
#: The controls are sampled at so many points.
_SPREAD = 500
#: The coefficients are searched for kinks and jumps with about so many controls at most.
_CONTROLS = 16
#: A target, where stopping pays most, is sought among so many points along each axis, by dimension.
_LATTICE = {1: 2**14 + 1, 2: 257, 3: 49}
#: A target needs lines of its own if it fills less than this share of the domain.
_SMALL = 0.25
#: So many bisections find the edges of a target up to rounding.
_HALVINGS = 50


def breakpoints_of(domain: GridDomain, statement: Statement, at: Array | None) -> list[Breakpoints]:
    """Return for each axis the coordinates at which a grid should have lines.

    The points ``at`` and the best place to rest get lines too, where there is room.
    """
    moments, x = statement.problems_over_time(_MOMENTS), _spread_points(domain)
    problems = [regime for moment in moments for regime in regimes_of(moment)]
    members = [as_hjb_problems(regime)[0] for regime in regimes_of(moments[0])]
    inside = list(_given_in_time(statement))
    inside += [data for problem in problems for data in inner_data(problem, x[:, :1])]
    inside += [data for moment in moments for data in switching_data(moment)]
    on_sides = [data for problem in problems for data in boundary_data(problem)]
    corners, rough = domain.corners(), rough_on_boundary(domain, on_sides)
    wanted = x[:, :0]
    if statement.times is None:
        wanted = np.hstack([_resting_point(domain, member, x) for member in members])
    if at is not None and at.shape[1] <= MOST_BREAKPOINTS // 2 and not _has_long_arms(members, x):
        wanted = np.hstack([wanted, at])
    targets = np.hstack([_target(domain, regime) for regime in regimes_of(moments[0])])
    # Cells that are far thinner than long cannot tell a slanted side from their own.
    narrowest = 1e-8 if domain.outline is None else 1e-4
    breakpoints = []
    for axis, ends in enumerate(domain.bounds):
        needed = ends
        for group in (
            corners[axis],
            rough[axis],
            targets[axis],
            rough_across(domain, axis, inside),
        ):
            if len(joined := _with_more(needed, group)) - len(needed) <= MOST_BREAKPOINTS:
                needed = joined
        breakpoints.append(Breakpoints(needed, wanted[axis].clip(*ends), narrowest))
    return breakpoints


def _given_in_time(statement: Statement) -> Iterator[Data]:
    """Yield the starting values, and what some of the events make of a constant."""
    starts = list({id(start): start for start in statement.starts}.values())
    yield from (partial(values_as_data, start) for start in starts if callable(start))
    times = list({id(event): time for time, event in statement.events.items()}.values())
    for time in times[:: 1 + len(times) // _MOMENTS]:
        yield partial(_of_constant, replace(statement.events_at(time)[0], obstacles=()))


def _of_constant(event: RegimeEvent, x: Array) -> Array:
    """Return what an event makes of u = 1, which shows where it has a jump, as at a barrier."""
    try:
        with np.errstate(all="ignore"):
            return AfterEvent(event, 1.0)(x)[None]
    except NotFinite:  # It need not be defined for that u.
        return np.full((1, x.shape[1]), np.nan)


def switching_data(problem: AnyProblem) -> Iterator[Data]:
    if isinstance(problem, RegimeProblem):
        rates = [rate for row in problem.rates for rate in row if callable(rate)]
        yield from (partial(values_as_data, rate) for rate in rates)


def inner_data(problem: Problem, x: Array) -> Iterator[Data]:
    """Yield the obstacles, and the coefficients for a choice of the controls at a point ``x``."""
    for obstacle in (problem.obstacle, problem.opposing_obstacle):
        if callable(obstacle):
            yield partial(values_as_data, obstacle)
    choices = []
    for member in as_hjb_problems(problem):
        count = len(member.controls) if isinstance(member.controls, tuple) else 2
        choices += [(member, (number + 0.6) / (count + 0.2)) for number in range(count)]
    for member, fraction in choices[:: 1 + len(choices) // (_CONTROLS + 1)]:
        yield partial(_coefficients, member, *ordinary_control(member, x, fraction))


def boundary_data(problem: Problem) -> Iterator[Data]:
    for condition in conditions_of(problem):
        for name in ("where", "g", "flux"):
            if callable(data := getattr(condition, name, None)):
                yield partial(values_as_data, data)


def _has_long_arms(problems: list[HJBProblem], x: Array) -> bool:
    """Tell whether nearly singular noise runs across the axes, which is best on an even grid."""
    return any(
        (degeneracy(symmetric(sample.diffusion, len(x))) > NEARLY_SINGULAR).any()
        for problem in problems
        for sample in samples(problem, x, 2**10)
    )


def _with_more(known: Array, others: Array) -> Array:
    same = SAME * np.ptp(known)
    others = np.sort(others[np.isfinite(others)])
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


def _coefficients(problem: HJBProblem, control: object, pointwise: bool, x: Array) -> Array:
    if pointwise:
        control = np.repeat(control, x.shape[1], axis=-1)  # type: ignore[call-overload]
    try:
        with np.errstate(all="ignore"):
            found = Coefficients.of(problem, x, control, pointwise)
    except ValueError:  # the bounds on a control may differ from point to point
        return np.full((1, x.shape[1]), np.nan)
    return np.array([np.broadcast_to(row, x.shape[1]) for row in (*found.row, found.f)])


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

    values = payoffs(x)
    best = values.max()
    region = x[:, values == best]
    if region.shape[1] >= _SMALL * x.shape[1]:
        return x[:, :0]
    offsets = (region - region.mean(axis=1, keepdims=True)) / domain.extents[:, None]
    centre = region[:, np.abs(offsets).sum(axis=0).argmin(), None]
    # Halve the way from the centre to each side, down to where the region ends.
    inner = np.tile(centre, 2 * domain.dimension)
    outer, axes = inner.copy(), np.repeat(np.arange(domain.dimension), 2)
    outer[axes, np.arange(len(axes))] = domain.bounds.ravel()
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        is_in = payoffs(middle) == best
        inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
    is_flat = (np.ptp(inner, axis=1) > SAME * domain.extents).all()
    return inner if is_flat else x[:, :0]


def _resting_point(domain: GridDomain, problem: HJBProblem, x: Array) -> Array:
    """Return where the running reward is best. With a small discount, a miss there costs much."""
    sign = sign_of(problem)
    best, point = -np.inf, x[:, :0]
    control, pointwise = None, False
    for sample in samples(problem, x, 2**14):
        rewards = np.broadcast_to(-sign * sample.coefficients.f, sample.points.shape)
        if rewards.max() > best:
            place = int(rewards.argmax())
            best, point = rewards[place], x[:, sample.points[place], None]
            pointwise = sample.pointwise
            control = sample.control[..., place, None] if pointwise else sample.control
    is_uncontrolled = isinstance(problem.controls, tuple) and len(problem.controls) == 1
    if not point.size or is_uncontrolled:
        return x[:, :0]
    offsets = domain.extents[:, None] * grid_of([np.linspace(-1, 1, 9)] * domain.dimension)
    for reach in 0.25 ** np.arange(1, 15):
        trials = (point + reach * offsets).clip(*domain.bounds.T[..., None])
        trials = np.hstack([point, trials[:, domain.contains(trials)]])
        rewards = -sign * _coefficients(problem, control, pointwise, trials)[-1]
        if not np.isfinite(rewards).all() or (reach == 0.25 and rewards.min() == rewards.max()):
            return x[:, :0]
        point = trials[:, rewards.argmax(), None]
    digits = 7 - np.ceil(np.log10(domain.extents)).astype(int)
    return np.array([np.round(*pair) for pair in zip(point, digits, strict=True)])
