"""Backward differences in time, for steps of any lengths."""

import numpy as np

from ..._arrays import Array

ORDERS = {"euler": 1, "bdf2": 2, "bdf3": 3}
#: The orders two and three are unstable for steps that keep growing by more than this.
_MOST_GROWTH = 1 + np.sqrt(2), 1.6
#: For times that go as squares, the second step is three times the first, up to rounding.
_MOST_EVEN_GROWTH = 3 + 1e-3


def difference(time: float, earlier: list[float], order: int, evenly: bool) -> tuple[float, Array]:
    """Return σ and the weights w_i of the difference σ (u - Σ w_i u_i) at ``time``.

    It uses some of the ``earlier`` times. If the run's steps grow ``evenly``, BDF3 takes u and t as
    functions of the number of the step. That number goes as the root of the time, in which the
    solution from a kink is smooth.
    """
    ages = np.abs(time - np.array(earlier[:order]))
    steps = np.diff(ages, prepend=0)
    is_regular = order == 3 and evenly and change_evenly(np.r_[ages[::-1], 0])
    if is_regular and (steps[:-1] < _MOST_EVEN_GROWTH * steps[1:]).all():
        weights = _for_ages(1.0 + np.arange(len(ages)))[1]
        return float(1 / (weights @ ages)), weights
    while len(ages) > 1 and steps[0] > _MOST_GROWTH[len(ages) - 2] * steps[1]:
        ages = ages[:-1]
    return _for_ages(ages)


def _for_ages(ages: Array) -> tuple[float, Array]:
    rate = float((1 / ages).sum())
    return rate, extrapolation(ages) / ages / rate


def change_evenly(times: Array) -> bool:
    """Tell whether each step is longer than the last by the same amount, or as long."""
    steps = np.abs(np.diff(times))
    growth, slack = np.diff(steps), 1e-6 * steps.max(initial=0)
    return bool(not growth.size or (np.ptp(growth) <= slack and growth.min() >= -slack))


def extrapolation(ages: Array) -> Array:
    """Return the weights of earlier values in the polynomial through them, at age zero."""
    others = ~np.eye(len(ages), dtype=bool)
    return np.prod(ages / np.where(others, ages - ages[:, None], 1), axis=1, where=others)
