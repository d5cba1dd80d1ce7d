"""The time steps of a run."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ..._callbacks import evaluate
from ..controls.sampling import samples
from ..problems.hjb import Problem

#: Steps grow as this power, since a payoff with kinks changes fastest at first.
_GRADING = 1.5
FEWEST_STEPS, MOST_STEPS = 12, 4096
_LOOKS = 200


def fractions_of_span(steps: int) -> Array:
    return np.linspace(0, 1, steps + 1) ** _GRADING


def steps_to_follow(
    problem: Callable[[float], Problem], times: tuple[float, float], x: Array
) -> int:
    """Enough that even half as many see how the data change in time, at a few points ``x``."""
    fractions, rows = np.linspace(0, 1, _LOOKS + 1), []
    for time in np.interp(fractions, [0, 1], times):
        now = problem(float(time))
        arrays = [a for sample in samples(now, x, 2**8) for a in sample.coefficients.arrays]
        sizes = [np.mean([np.mean(a) for a in arrays[i::6]]) for i in range(6)]
        rows.append([*sizes, evaluate(0 if now.g is None else now.g, "g", (), x).mean().real])
    data, steps = np.transpose(rows), FEWEST_STEPS
    allowed = 0.2 * np.abs(data - np.median(data, axis=1, keepdims=True)).mean(axis=1)
    while steps < _LOOKS:
        nodes = fractions_of_span(steps // 2)
        seen = [np.interp(fractions, nodes, np.interp(nodes, fractions, row)) for row in data]
        if (np.abs(seen - data).mean(axis=1) <= allowed + 1e-12 * np.abs(data).max(axis=1)).all():
            break
        steps *= 2
    return steps
