"""Backward differences in time, for steps of any lengths."""

import numpy as np

from ..._arrays import Array

ORDERS = {"euler": 1, "bdf2": 2, "bdf3": 3}
#: The orders two and three are unstable for steps that keep growing by more than this.
_MOST_GROWTH = 1 + np.sqrt(2), 1.6


def difference(time: float, earlier: list[float], order: int) -> tuple[float, Array]:
    """The rate σ and the weights w_i of σ (u - Σ w_i u_i), for some of the ``earlier`` times."""
    ages = np.abs(time - np.array(earlier[:order]))
    steps = np.diff(ages, prepend=0)
    while len(ages) > 1 and steps[0] > _MOST_GROWTH[len(ages) - 2] * steps[1]:
        ages = ages[:-1]
    rate = float((1 / ages).sum())
    return rate, extrapolation(ages) / ages / rate


def extrapolation(ages: Array) -> Array:
    """The weights of earlier values in the polynomial through them, at the age zero."""
    others = ~np.eye(len(ages), dtype=bool)
    return np.prod(ages / np.where(others, ages - ages[:, None], 1), axis=1, where=others)
