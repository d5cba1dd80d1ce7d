"""Policy iteration for the long run, in which F equals an unknown constant."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..schemes.ergodic import ErgodicResidual, anchor_of
from ..solution.value_function import ValueFunction
from .upwind_iteration import UpwindIteration


class ErgodicIteration(UpwindIteration):
    residual: ErgodicResidual

    def _residual(self) -> ErgodicResidual:
        return ErgodicResidual(
            self._held_layout, self.scheme, self.on_edges(self.boundary.edge_blocks)
        )

    def _held(self) -> Array:
        return np.union1d(super()._held(), [anchor_of(self.layout)])

    def _elimination_keys(self) -> Array:
        keys = super()._elimination_keys()
        keys[self.residual.anchor] = keys.max() + 1  # its column is full
        return keys

    def function(self, u: Array, timed: bool = False) -> ValueFunction:
        u = self.rank_dofs.of(u)
        centred = super().function(self.rank_dofs.whole(u - self._mean(u) * self._ones))
        return replace(centred, constant=self.residual.constant(u))
