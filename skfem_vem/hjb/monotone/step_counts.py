"""How many time steps a run begins with, and where the data jump in time."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..controls.sampling import samples
from ..problems.hjb import Problem
from ..problems.regimes import AnyProblem, regimes_of, switching_rates

#: Steps grow as this power, since a payoff with kinks changes fastest at first.
_GRADING, _AFTER_KINKS = 1.5, 2.0
FEWEST_STEPS, MOST_STEPS = 16, 4096
#: Data that change in time are sampled this often, and searched for at most so many jumps.
_LOOKS, _MOST_JUMPS = 200, 24
#: Up to this Péclet number over the whole span, the noise damps what BDF3 would amplify.
_MOST_PECLET = 30


def fractions_of_span(steps: int, first: float = 0.0) -> Array:
    power = _AFTER_KINKS if first else _GRADING
    return np.linspace(first ** (1 / power), 1, steps + 1) ** power


def _sizes(problem: Problem, x: Array) -> Array:
    """Return a few numbers that change if the data at the points ``x`` do."""
    each = [sample.coefficients.arrays for sample in samples(problem, x, 2**8)]
    sizes = np.mean([[np.mean(array) for array in arrays] for arrays in each], axis=0)
    given = [problem.g, problem.obstacle, problem.opposing_obstacle]
    given += [
        getattr(c, name, None) for c in problem.boundary for name in ("g", "flux", "absorption")
    ]
    return np.array([*sizes, *(_mean_of(data, x) for data in given)])


def _mean_of(data: Callback, x: Array) -> float:
    """Return the mean of some data, or zero, as data for one side may fail elsewhere."""
    try:
        with np.errstate(all="ignore"):
            return float(evaluate(0 if data is None else data, "", (), x).mean().real)
    except Exception:
        return 0.0


def steps_and_jumps(
    problem: Callable[[float], AnyProblem], times: tuple[float, float], x: Array
) -> tuple[int, tuple[float, ...]]:
    """Return a number of steps, and the fractions of the span at which the data jump.

    Even half as many steps see how the data change.
    """

    def at(fraction: float) -> Array:
        now = problem(float(np.interp(fraction, [0, 1], times)))
        rates = switching_rates(now, x).mean(axis=-1).ravel()
        return np.concatenate([rates, *(_sizes(regime, x) for regime in regimes_of(now))])

    fractions = np.linspace(0, 1, _LOOKS + 1)
    rows = [at(fraction) for fraction in fractions]
    if len({len(row) for row in rows}) > 1:  # the conditions themselves change
        rows = [row[: min(map(len, rows))] for row in rows]
    data, jumps = np.transpose(rows), []
    sizes, changes = np.abs(data).max(axis=1) + 1e-300, np.diff(data)
    rises = np.pad(np.abs(changes / sizes[:, None]).max(axis=0), 1)
    stands_out = rises[1:-1] > 4 * np.minimum(rises[:-2], rises[2:]) + 1e-4
    for i in np.flatnonzero(stands_out)[:_MOST_JUMPS]:
        # Bisection keeps the size of a jump, and shrinks that of a steep change.
        (low, high), (before, after) = fractions[i : i + 2], (rows[i], rows[i + 1])
        for _ in range(32):
            now = at(middle := (low + high) / 2)[: len(sizes)]
            if np.abs((now - before) / sizes).max() < np.abs((now - after) / sizes).max():
                low, before = middle, now
            else:
                high, after = middle, now
        if np.abs((after - before) / sizes).max() > rises[1 + i] / 2:
            changes[:, i] -= after - before
            if 1e-6 < low < 1 - 1e-6:
                jumps.append(float(low - 1e-9))
    data, steps = np.cumsum(np.c_[data[:, 0], changes], axis=1), FEWEST_STEPS
    allowed = 0.2 * np.abs(data - np.median(data, axis=1, keepdims=True)).mean(axis=1)
    while steps < _LOOKS:
        nodes = fractions_of_span(steps // 2)
        seen = [np.interp(fractions, nodes, np.interp(nodes, fractions, row)) for row in data]
        if (np.abs(seen - data).mean(axis=1) <= allowed + 1e-9 * sizes).all():
            break
        steps *= 2
    return steps, tuple(jumps)


def method_for(problem: Problem, span: float, x: Array) -> str:
    """Return BDF3 if the noise carries farther than the drift at most points, or else BDF2."""
    is_noisy = np.ones(x.shape[1], dtype=bool)
    for sample in samples(problem, x, 2**12):
        (xx, xy, yy), (bx, by) = sample.diffusion, sample.coefficients.b
        # The square of the drift, in the metric of the noise, times det A.
        drift = span * (yy * bx * bx - 2 * xy * bx * by + xx * by * by)
        is_noisy[sample.points[~(drift < _MOST_PECLET * (xx * yy - xy * xy))]] = False
    return "bdf3" if is_noisy.mean() > 0.5 else "bdf2"
