"""Which iteration belongs to which scheme."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..problems.hjb import Problem
from ..schemes.ergodic import ErgodicResidual, anchor_of
from ..schemes.scheme import Scheme
from ..solution.value_function import ValueFunction
from .policy_iteration import PolicyIteration
from .upwind_iteration import UpwindIteration


class ErgodicIteration(UpwindIteration):
    residual: ErgodicResidual

    def _residual(self) -> ErgodicResidual:
        return ErgodicResidual(
            self._held_layout, self.scheme, self.on_edges(self.setting.edge_blocks)
        )

    def _held(self) -> Array:
        return np.union1d(super()._held(), [anchor_of(self.layout)])

    def _elimination_keys(self) -> Array:
        keys = super()._elimination_keys()
        keys[self.residual.anchor] = keys.max() + 1  # its column is full
        return keys

    def function(self, problem: Problem, u: Array, timed: bool = False) -> ValueFunction:
        u = self.holding.of(u)
        centred = super().function(problem, self.holding.whole(u - self._mean(u) * self._ones))
        return replace(centred, constant=self.residual.constant(u))


def iteration_type(scheme: Scheme) -> type[PolicyIteration]:
    if scheme.is_ergodic:
        return ErgodicIteration
    return UpwindIteration if scheme.is_upwind else PolicyIteration
