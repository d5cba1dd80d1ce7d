"""Detection of the precision to which coordinates have been rounded."""

import numpy as np

from ..._arrays import Array

#: Coordinates count as rounded, and not as typed, if their largest is at least so many steps.
_MANY_STEPS = 1e4
#: This smaller number of steps is enough if there are ``_MANY_VALUES`` different values.
_FEWEST_STEPS = 50
_MANY_VALUES = 30
#: At least this share of the different values must need their last digit, as rounded ones do.
_SHARE_WITH_LAST_DIGIT = 0.6
#: Coordinates with more significant digits than this count as exact.
_MOST_DIGITS = 13


def evident_steps(p: Array) -> Array:
    """Return the step ``(2, n)`` to which each coordinate was evidently rounded, or zero.

    It follows from the number of decimals, the number of significant digits, or the single
    precision that all of the points share.
    """
    sizes = np.abs(p)
    if sizes.max() < 1e-60:
        return 0 * sizes
    sizes = np.where(sizes > 1e-60, sizes, 0)
    decades = 10.0 ** np.floor(np.log10(np.where(sizes > 0, sizes, sizes[sizes > 0].min())))
    fixed = _step(p, decades.max() + 0 * p)
    floating = _step(p, decades)
    printed = np.zeros_like(fixed)
    for step in (fixed, floating):
        if _is_from_rounding(p, step):
            printed = np.maximum(printed, step)
    with np.errstate(over="ignore", invalid="ignore"):
        single = p.astype(np.float32)
        few = np.s_[:, :: 1 + p.shape[1] // 200]
        # Single precision may have been printed with some digits, or with as few as it needs.
        was_single = (np.abs(single - p) <= 0.501 * np.maximum(fixed, floating)).all(axis=1)
        was_single |= (single[few].astype(str).astype(float) == p[few]).all(axis=1)
        spacings = np.nan_to_num(np.spacing(np.abs(single))) * was_single[:, None]
    return np.maximum(printed, spacings)


def _is_from_rounding(p: Array, step: Array) -> bool:
    """Tell whether the coordinates were rounded to ``step``, and not typed as short numbers."""
    if not step.all():
        return False
    steps = np.abs(p).max() / step.max()
    multiples = np.unique(np.rint(p / step))
    is_long = steps >= _MANY_STEPS or (steps >= _FEWEST_STEPS and len(multiples) >= _MANY_VALUES)
    return bool(is_long and np.mean(multiples % 10 != 0) >= _SHARE_WITH_LAST_DIGIT)


def _step(p: Array, first: Array) -> Array:
    """Return the largest step ``first / 10**k`` that divides all coordinates, or zero."""
    for digits in range(_MOST_DIGITS):
        step = first / 10.0**digits
        if all(_are_whole(p[:, some] / step[:, some]) for some in (np.s_[:20], np.s_[:])):
            return step
    return 0 * first


def _are_whole(values: Array) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-15 * np.abs(values)).all())
