"""The time steps of a run."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ..._callbacks import evaluate
from ..controls.sampling import samples
from ..problems.hjb import Problem

#: Steps grow as this power, since a payoff with kinks changes fastest at first.
_GRADING, _AFTER_KINKS = 1.5, 2.0
FEWEST_STEPS, MOST_STEPS = 16, 4096
_LOOKS = 200
_MOST_PECLET = 30


def fractions_of_span(steps: int, first: float = 0.0) -> Array:
    power = _AFTER_KINKS if first else _GRADING
    return np.linspace(first ** (1 / power), 1, steps + 1) ** power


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


def method_for(problem: Problem, span: float, x: Array) -> str:
    """BDF3 may amplify waves, so the noise must carry farther than the drift at most points."""
    is_noisy = np.ones(x.shape[1], dtype=bool)
    for sample in samples(problem, x, 2**12):
        (xx, xy, yy), (bx, by) = sample.diffusion, sample.coefficients.b
        # The square of the drift, in the metric of the noise, times det A.
        drift = span * (yy * bx * bx - 2 * xy * bx * by + xx * by * by)
        is_noisy[sample.points[~(drift < _MOST_PECLET * (xx * yy - xy * xy))]] = False
    return "bdf3" if is_noisy.mean() > 0.5 else "bdf2"
