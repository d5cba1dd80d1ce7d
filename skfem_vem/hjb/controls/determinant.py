"""The operator F of a Monge–Ampère problem."""

import numpy as np

from ..._arrays import Array, format_point
from ..._callbacks import evaluate
from ..._warnings import Finding
from ...element.metric import Metric
from ..problems.accuracy import AccuracyWarning
from ..problems.jets import hessian_of
from ..problems.monge_ampere import MongeAmpereProblem
from .pointwise import Linearisation, Pointwise

#: The user is warned if the regularisation is active at more than this share of the points.
_MOST_REGULARISED = 0.1


class Determinant(Pointwise):
    """This operator minimises over the matrices A of trace one in closed form.

    Write A = (I + s Q)/2 with a reflection Q, and c = √(1 - s²).

    The scaling is γ = 2/(2 - c), not the usual 2/(1 + s²). It too keeps |γA - I| below 1, and
    the best s then solves a quadratic, not a quartic.
    """

    sets = (None,)

    def __init__(self, problem: MongeAmpereProblem, metric: Metric) -> None:
        self._f, self._least, self._to_metric = problem.f, problem.regularisation, metric.of_jets

    def _best(self, x: Array, jets: Array, source: Array | None) -> Linearisation:
        f = evaluate(self._f, "f", (), x)
        if f.size and f.min() < 0:
            raise ValueError(
                f"f is {f.min():g} at x = {format_point(x[:, f.argmin()])}, but the Hessian of a "
                "convex function has no negative determinant."
            )
        xx, xy, yy = self._to_metric[3:, 3:] @ jets[3:]
        mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        root = np.sqrt(f)
        # (mean - spread s - root c)/(2 - c) has its least value μ at (s, c) ∥ (spread, root - μ).
        least = (2 * mean - root - np.sqrt((mean - 2 * root) ** 2 + 3 * spread**2)) / 3
        angle = np.minimum(np.arctan2(spread, root - least), np.arcsin(1 - 2 * self._least))
        s, c, turn = np.sin(angle), np.cos(angle), np.arctan2(xy, (xx - yy) / 2)
        along, mixed = -s * np.cos(turn) / 2, -s * np.sin(turn) / 2
        gamma = 2 / (2 - c)
        zero = np.zeros_like(s)
        row = self._to_metric.T @ np.array([zero, zero, zero, 0.5 + along, 2 * mixed, 0.5 - along])
        matrix = row * [[1], [1], [1], [1], [0.5], [1]] / (row[3] + row[5])
        epsilon = 2 * gamma - 1 - gamma**2 * (1 + s * s) / 2
        value = gamma * (mean - spread * s - root * c)
        return Linearisation(value, gamma * row, gamma, epsilon, (hessian_of(matrix),), zero)

    def check(self, x: Array, jets: Array) -> list[Finding]:
        xx, twice_xy, yy = np.linalg.solve(self._to_metric.T, self(x, jets).row)[3:]
        spread = np.hypot(xx - yy, twice_xy) / (2 * (xx + yy))
        if (share := np.mean(0.5 - spread < 1.001 * self._least)) <= _MOST_REGULARISED:
            return []
        message = (
            f"The regularisation {self._least:g} is active at {share:.0%} of the points, where "
            "u is nearly degenerate. Compare with the result for a smaller one."
        )
        return [Finding("regularisation", message, AccuracyWarning, is_of_resolution=True)]
