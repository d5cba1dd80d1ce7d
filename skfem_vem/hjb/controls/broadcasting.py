"""Calls of the coefficients for many controls at each of many points."""

import numpy as np

from ..._arrays import Array
from ..problems.coefficients import Coefficients
from ..problems.control_sets import evaluate_box
from ..problems.hjb import HJBProblem


def callbacks_broadcast(problem: HJBProblem, x: Array) -> bool:
    """Tell whether the callbacks take ``x`` and ``a`` of different shapes.

    If they do, they compute what depends on only one of the two just once.
    """
    at = x[:, None, np.linspace(0, x.shape[1] - 1, 5).astype(int)]
    box = evaluate_box(problem.controls, at[:, 0]).cut(1)
    fractions = np.linspace(0.1, 0.9, 15 * len(box.lower)).reshape(-1, 3, 5)
    for control in (box.controls(fractions[..., :1]), box.controls(fractions)):
        expected = Coefficients.of(problem, flat(at, (3, 5)), flat(control, (3, 5)), True).arrays
        try:
            spread = Coefficients.of(problem, at, control, True)
            found = [flat(array, (3, 5)) for array in spread.arrays]
            if not all(map(np.allclose, found, expected, [1e-12] * 6, [0] * 6)):
                return False
        except (ValueError, IndexError):
            return False
    return True


def flat(array: Array, points: tuple[int, int]) -> Array:
    """Return the array with its last two axes broadcast to ``points`` and joined."""
    return np.broadcast_to(array, array.shape[:-2] + points).reshape(*array.shape[:-2], -1)
