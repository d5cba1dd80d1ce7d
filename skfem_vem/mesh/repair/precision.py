"""How far coordinates have evidently been rounded."""

import numpy as np

from ..._arrays import Array

#: Rounded coordinates span more than the first number of steps. They span the second too, or
#: else there are many different ones. Most of them need their last digit.
_FEWEST_STEPS, _MANY_STEPS, _MANY_VALUES, _MOST = 50, 1e4, 30, 0.6
_MOST_DIGITS = 13


def evident_steps(p: Array) -> Array:
    """``(2, n)``: the step of the decimals, significant digits or single precision that all of
    the points have."""
    sizes = np.abs(p)
    if sizes.max() < 1e-60:
        return 0 * sizes
    sizes = np.where(sizes > 1e-60, sizes, 0)
    decades = 10.0 ** np.floor(np.log10(np.where(sizes > 0, sizes, sizes[sizes > 0].min())))
    fixed, floating = (_step(p, first) for first in (decades.max() + 0 * p, decades))
    printed = np.maximum(*(step * _is_from_rounding(p, step) for step in (fixed, floating)))
    with np.errstate(over="ignore", invalid="ignore"):
        single, few = p.astype(np.float32), np.s_[:, :: 1 + p.shape[1] // 200]
        # Single precision may have been printed with some digits, or with as few as it needs.
        was_single = (np.abs(single - p) <= 0.501 * np.maximum(fixed, floating)).all(axis=1)
        was_single |= (single[few].astype(str).astype(float) == p[few]).all(axis=1)
        spacings = np.nan_to_num(np.spacing(np.abs(single))) * was_single[:, None]
    return np.maximum(printed, spacings)


def _is_from_rounding(p: Array, step: Array) -> bool:
    """And not from typing short numbers."""
    if not step.all():
        return False
    steps, multiples = np.abs(p).max() / step.max(), np.unique(np.rint(p / step))
    is_long = steps >= _MANY_STEPS or (steps >= _FEWEST_STEPS and len(multiples) >= _MANY_VALUES)
    return bool(is_long and np.mean(multiples % 10 != 0) >= _MOST)


def _step(p: Array, first: Array) -> Array:
    """The coarsest of ``first`` over a power of ten of which the coordinates are multiples."""
    for digits in range(_MOST_DIGITS):
        step = first / 10.0**digits
        if all(_are_whole(p[:, some] / step[:, some]) for some in (np.s_[:20], np.s_[:])):
            return step
    return 0 * first


def _are_whole(values: Array) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-15 * np.abs(values)).all())
