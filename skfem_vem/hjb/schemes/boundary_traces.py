"""The jets of the cells along a boundary, at points on it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._arrays import Array, length
from ...assembly.blocks import Block
from ...assembly.boundary import Boundary
from ...mesh.core.geometry import CellBatch
from ...mesh.core.quadrature import Rule
from .scheme import Scheme
from .series import BlockSeries


class EdgeCells(Block):
    """This block has the cells at some boundary edges, with quadrature points on the boundary.

    The ``rule`` for (0, 1) is placed on the boundary's curve, or else on the straight edges.
    """

    def __init__(
        self,
        edges: Array,
        batch: CellBatch,
        boundary: Boundary,
        scheme: Scheme,
        rule: Rule,
        on_curve: bool = True,
    ) -> None:
        super().__init__(edges, batch, scheme.metric)
        self._boundary, self._on_curve = boundary, on_curve
        self.s, self._shares = rule
        self.tangents = boundary.tangents_of_curve(self.s, edges)

    @cached_property
    def quadrature(self) -> Rule:
        boundary, edges = self._boundary, self.rows
        start, end = (boundary.geometry.p[:, ends[edges], None] for ends in boundary.ends)
        x = boundary.points(self.s, edges) if self._on_curve else start + self.s * (end - start)
        weights = length(self.tangents) * boundary.lengths[edges, None] * self._shares
        return x - self.batch.origin, weights


def blocks_along(
    boundary: Boundary, scheme: Scheme, s: Array, on_curve: bool
) -> Iterator[tuple[Array, BlockSeries]]:
    """Yield the edges in batches, each with its cells' series at the fractions ``s`` of an edge."""
    for edges, batch in boundary.geometry.batches(boundary.cells, 3):
        block = EdgeCells(edges, batch, boundary, scheme, (s, np.ones(len(s))), on_curve)
        yield edges, BlockSeries(block, boundary.component, scheme)
