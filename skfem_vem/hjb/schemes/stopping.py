"""An obstacle as one more branch of the extremum: max(F[u], σ (ψ - u)).

Its zeros are the same for any σ > 0. This one is the rate of F on a cell, so that
the two branches have like sizes on any mesh and in any units.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback
from ..controls.pointwise import Linearisation
from ..problems.hjb import Problem, obstacle_at, sign_of
from .rates import total_rate
from .scheme import Scheme


@dataclass(frozen=True)
class Stopping:
    obstacle: Callback
    sign: int
    least_rate: float

    @classmethod
    def of(cls, problem: Problem, scheme: Scheme) -> "Stopping":
        return cls(problem.obstacle, sign_of(problem), scheme.least_rate)

    def values(self, x: Array) -> Array:
        return obstacle_at(self.obstacle, self.sign, x)

    def strength(self, row: Array, gauge: Array) -> Array:
        """Return σ at points that come in m equally long runs, with a ``gauge`` ``(3, m, 1)``."""
        rates = total_rate(row.reshape(6, gauge.shape[1], -1), gauge).ravel()
        return rates + self.least_rate

    def branch(self, best: Linearisation, x: Array, jets: Array, strength: Array) -> Linearisation:
        """Return the better of going on, for which F is ``best``, and of stopping."""
        value = strength * (self.values(x) - jets[0])
        stops = self.sign * (value - best.value) > 0
        row = best.row * ~stops
        row[0] -= strength * stops
        value = np.where(stops, value, best.value)
        unbounded = best.unbounded * ~stops
        return replace(
            best, value=value, row=row, unbounded=unbounded, without_obstacle=best, stops=stops
        )

    def __call__(self, best: Linearisation, x: Array, jets: Array, gauge: Array) -> Linearisation:
        if self.obstacle is None:
            return best
        return self.branch(best, x, jets, self.strength(best.row, gauge))
