"""The upwind scheme for F[u] = constant.

F is blind to constants in u. So the value at one vertex, times a rate, can stand for the constant.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ...assembly.blocks import CellBlock
from ...assembly.layout import Layout
from ..controls.pointwise import Linearisation
from .edges import EdgeBlock
from .jacobian import Jacobian, scattered
from .residual import KnownJets, Operator
from .scheme import Scheme
from .upwind import UpwindResidual


def anchor_of(layout: Layout[CellBlock]) -> int:
    """Return the number of the unknown for the value at a vertex in the middle of the mesh."""
    geometry = layout.geometry
    offsets = geometry.p - geometry.centroids.mean(axis=1, keepdims=True)
    return int(layout.component.tables[0][0, np.hypot(*offsets / geometry.units[:, None]).argmin()])


class ErgodicResidual(UpwindResidual):
    def __init__(
        self, layout: Layout[CellBlock], scheme: Scheme, edges: Sequence[EdgeBlock]
    ) -> None:
        super().__init__(layout, scheme, edges)
        self._rate, self.anchor = scheme.least_rate, anchor_of(layout)

    def constant(self, u: Array) -> float:
        return float(self._rate * u[self.anchor])

    def move_to(self, operator: Operator, u: Array, guess: KnownJets | None = None) -> None:
        def less_constant(number: int, x: Array, jets: Array) -> Linearisation:
            best = operator(number, x, jets)
            return replace(best, value=best.value - self.constant(u))

        super().move_to(less_constant, u, guess)

    def jacobian(self, added: csr_matrix | None = None) -> Jacobian:
        column = self._summed([b.tested(np.full(b.dx.shape, -self._rate)) for b in self.blocks])
        column += scattered(
            [b.numbers for b in self.edges],
            [-self._rate * b.response() for b in self.edges],
            len(column),
        )
        count = len(column)
        full = csr_matrix((column, (np.arange(count), np.full(count, self.anchor))), (count, count))
        return super().jacobian(full if added is None else full + added)
