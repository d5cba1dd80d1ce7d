"""How far coordinates have evidently been rounded."""

import numpy as np

from ..._arrays import Array

#: Coordinates of fewer steps than this, such as small whole numbers, are taken to be exact.
_FEWEST_STEPS = 50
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
    printed = np.maximum(fixed, floating)
    with np.errstate(over="ignore", invalid="ignore"):
        single = p.astype(np.float32)
        # A number of single precision may have been printed with fewer digits than it has.
        was_single = (np.abs(single - p) <= 0.501 * printed).all(axis=1, keepdims=True)
        steps = np.maximum(
            printed * (_FEWEST_STEPS * printed.max() <= sizes.max()),
            np.where(was_single, np.spacing(np.abs(single)), 0),
        )
    return np.nan_to_num(steps)


def _step(p: Array, first: Array) -> Array:
    """The coarsest of ``first`` over a power of ten of which the coordinates are multiples."""
    for digits in range(_MOST_DIGITS):
        step = first / 10.0**digits
        if all(_are_whole(p[:, some] / step[:, some]) for some in (np.s_[:20], np.s_[:])):
            return step
    return 0 * first


def _are_whole(values: Array) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-15 * np.abs(values)).all())
