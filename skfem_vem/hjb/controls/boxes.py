"""The best control in a box that may differ from point to point, and may be infinite."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..problems.evaluated_box import EvaluatedBox
from .pointwise import chunks
from .search import SPACING, Landscape, maximise

#: A gain takes some points and controls ``(m, s, npoints or 1)`` to values ``(s, npoints)``.
Gain = Callable[[Array | slice, Array], Array]

#: The part of an axis that is searched grows or shrinks by this factor until it fits the control.
_ZOOM = 16
MOST_ZOOMS = 10
#: A best control within this share of the reach from the anchor is sought again with less reach.
_NEAR = 1e-3
#: Over the differences' spacing, the gain may depart from a parabola by this share of its terms.
_STEEP = 1e-5
#: The coefficients for so many pairs of a point and a control fit in the processor's cache.
_IN_CACHE = 2**15


def best_in(
    box: EvaluatedBox,
    gain: Gain,
    count: int,
    budget: int,
    last: Array | None = None,
    negligible: Array | None = None,
) -> tuple[Array, Array]:
    """Return the controls ``(m, count)`` for ``count`` points, and where the gain is unbounded.

    ``gain`` gets about ``budget`` pairs of a point and a control at a time. In a bounded box,
    the ``last`` controls shorten the search, and it does not go on for a ``negligible`` gain.
    """
    controls, unbounded = np.empty((len(box.lower), count)), np.zeros(count, dtype=bool)
    for some in chunks(count, budget // box.samples.prod() + 1):
        points, here = np.arange(count)[some], box.at(some)
        if here.is_finite:
            known = None if last is None else here.fractions(last[:, some])
            least = 0.0 if negligible is None else negligible[some]
            controls[:, some] = _searched(here, gain, points, known, least)
        else:
            controls[:, some], unbounded[some] = _searched_unbounded(here, gain, points)
    return controls, unbounded


def narrowed(
    box: EvaluatedBox, gain: Gain, controls: Array, sizes: Array
) -> tuple[Array, EvaluatedBox]:
    """Return the points at which the search's differences are too coarse, and a smaller box.

    The gain has terms of the given ``sizes``. The new box surrounds each such point's control.
    """
    m = len(controls)
    widths = (box.upper - box.lower) * ~box.periodic[:, None]
    inward = np.where(controls - box.lower < box.upper - controls, SPACING, -SPACING) * widths
    trials = controls[:, None, None] + np.einsum("s,ij,in->isjn", np.arange(4), np.eye(m), inward)
    values = gain(slice(None), trials.reshape(m, 4 * m, -1)).reshape(4, m, -1)
    is_steep = (np.abs(np.diff(values, 3, axis=0)[0]) > _STEEP * sizes) & (sizes > 0)
    points = np.flatnonzero(is_steep.any(axis=0))
    reach = np.where(is_steep, widths / (2 * _ZOOM), np.inf)
    lower = np.maximum(box.lower, controls - reach)
    upper = np.minimum(box.upper, controls + reach)
    return points, replace(box, lower=lower[:, points], upper=upper[:, points])


def rises_far_out(box: EvaluatedBox, gain: Gain, controls: Array) -> Array:
    """Tell where the gain of the ``controls`` is only a peak on the way to far higher ones."""
    points = np.arange(controls.shape[1])
    best = gain(points, controls[:, None])[0]
    reach = 1 + np.abs(controls - box.anchor)
    rises = np.ones(len(points), dtype=bool)
    for factor in (1e3, 1e6):
        try:
            with np.errstate(all="ignore"):
                far = gain(points, box.cut(factor * reach).controls(box.grid(True)[..., None]))
        except ValueError:  # the coefficients overflow there
            return np.zeros(len(points), dtype=bool)
        rises &= far.max(axis=0) > best + np.abs(best)
        best = np.maximum(best, far.max(axis=0))
    return rises


def _searched(
    box: EvaluatedBox,
    gain: Gain,
    points: Array,
    last: Array | None = None,
    negligible: Array | float = 0.0,
) -> Array:
    def objective(some: Array | slice, fractions: Array) -> Array:
        if not isinstance(some, slice):
            return gain(points[some], box.controls(fractions, some))
        parts = chunks(len(points), _IN_CACHE // fractions.shape[1] + 1)
        return np.hstack([gain(points[part], box.controls(fractions, part)) for part in parts])

    return box.controls(maximise(Landscape(objective), box, last, negligible))


def _searched_unbounded(box: EvaluatedBox, gain: Gain, points: Array) -> tuple[Array, Array]:
    """Return the best controls, and where there are none as the gain rises without bound.

    Each infinite axis is cut off at a reach. That grows while the best control lies at the cut, and
    shrinks while it lies very near the anchor.
    """
    infinite = np.broadcast_to(np.isinf(box.upper - box.lower), (len(box.lower), len(points)))
    anchor = np.broadcast_to(box.anchor, infinite.shape)
    reach = np.maximum(np.abs(anchor), 1)
    moderate = _searched(box.cut(reach), gain, points)
    controls, gains = _nearer_the_end(box, gain, points, moderate, reach)
    active, zooms = np.arange(len(points)), 0
    while True:
        share = np.abs(controls - anchor)[:, active] / reach[:, active]
        at_wall = infinite[:, active] & (share > 0.999)
        near = infinite[:, active] & (share < _NEAR) & (share > 1e-12)
        reach[:, active] *= np.where(at_wall | near, _ZOOM * share, 1)
        unbounded = active[at_wall.any(axis=0)]
        active = active[(at_wall | near).any(axis=0)]
        if not active.size or (zooms := zooms + 1) > MOST_ZOOMS:
            break
        found = _searched(box.at(active).cut(reach[:, active]), gain, points[active])
        reached = gain(points[active], found[:, None])[0]
        # A supremum that is approached but not attained stops gaining, too.
        better = reached > gains[active] + 1e-13 * np.abs(gains[active])
        active = active[better]
        controls[:, active], gains[active] = found[:, better], reached[better]
    controls[:, unbounded] = moderate[:, unbounded]
    return controls, np.isin(np.arange(len(points)), unbounded)


def _nearer_the_end(
    box: EvaluatedBox, gain: Gain, points: Array, found: Array, reach: Array
) -> tuple[Array, Array]:
    """Return the controls and their gains, after trying some ever nearer to a half-line's end.

    The search's differences cannot see a peak just inside that end.
    """
    inward = np.isinf(box.upper) * 1.0 - np.isinf(box.lower)
    at_end = (inward != 0) & (np.abs(found - box.anchor) < _NEAR * reach)
    if not at_end.any():
        return found.copy(), gain(points, found[:, None])[0].copy()
    offsets = (inward * reach)[:, None] * 10.0 ** -np.arange(3, 12)[:, None]
    ladder = np.where(at_end[:, None], box.anchor[:, None] + offsets, found[:, None])
    trials = np.concatenate([found[:, None], ladder], axis=1)
    gains = gain(points, trials)
    return trials[:, gains.argmax(axis=0), np.arange(len(points))], gains.max(axis=0)
