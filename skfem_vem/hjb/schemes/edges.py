"""Boundary conditions that the upwind scheme imposes weakly.

The equation gains -∮ ℓ w (G[u] - F[u]) v over a strip of width ℓ. G is F for the jet that the
condition would make there, so it acts only on those controls that cross the boundary.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._arrays import Array, dot, length
from ...assembly.blocks import Block
from ...assembly.boundary import Boundary
from ...mesh.core.geometry import CellBatch
from ...mesh.core.quadrature import Rule, gauss
from ..controls.godunov import godunov
from ..controls.pointwise import Linearisation
from .rates import domain_gauge, weight_of
from .scheme import Scheme
from .series import BlockSeries

#: Takes points ``(2, n)`` and the jets there to F.
PointOperator = Callable[[Array, Array], Linearisation]

#: Nitsche's penalty for the diffusion across an edge.
_PENALTY = 4.0
#: From this Péclet number of the strip on, a layer that the control flees is left out.
_LEAST_PECLET = 0.3


class _OnCurve(Block):
    """Some edges' cells, with quadrature points on the boundary's curve."""

    def __init__(self, edges: Array, batch: CellBatch, boundary: Boundary, scheme: Scheme) -> None:
        super().__init__(edges, batch, scheme.metric)
        self._boundary, (self.s, self._shares) = boundary, gauss(boundary.component.element.k + 2)

    @cached_property
    def quadrature(self) -> Rule:
        x = self._boundary.points(self.s, self.rows) - self.batch.origin
        return x, length(self.tangents) * self._boundary.lengths[self.rows, None] * self._shares

    @cached_property
    def tangents(self) -> Array:
        boundary, edges = self._boundary, self.rows
        along, across = (
            (boundary.units * d)[:, edges, None] for d in (boundary.tangents, boundary.normals)
        )
        return along + across * boundary.height(self.s, 1, edges)


class EdgeBlock(BlockSeries):
    """u = g on some edges, in the sense of viscosity solutions."""

    def __init__(self, edges: Array, batch: CellBatch, boundary: Boundary, scheme: Scheme) -> None:
        block = _OnCurve(edges, batch, boundary, scheme)
        super().__init__(block, boundary.component, scheme)
        along_x, along_y = block.tangents / length(block.tangents)
        (xx, xy, yy), (nx, ny) = self.gauge, (along_y, -along_x)
        # A gauge measures vectors. This is the extent of its unit ellipse along the normal.
        extent = np.sqrt((yy * nx * nx - 2 * xy * nx * ny + xx * ny * ny) / (xx * yy - xy * xy))
        self._normals, self._width = np.reshape([nx, ny], (2, -1)), extent.ravel() / 2
        self.edges, self.left_out = edges, np.zeros(len(edges))
        self._g = boundary.g(block.s, edges).ravel()
        self._domain, self._scheme = domain_gauge(batch.geometry), scheme

    def move_to(self, operator: PointOperator, u: Array) -> None:
        jets, normals, width = self.jets(self.series(u)), self._normals, self._width
        inner, missed = operator(self.x, jets), self._g - jets[0]
        bend = self._penalty(operator, jets, missed / width)
        jets[3:] += bend * missed
        outer, t = godunov(
            lambda some, at: operator(self.x[:, some], at), jets, normals, missed / width
        )
        self._value, self._row = outer.value - inner.value, outer.row - inner.row
        self._row[0] -= t * dot(outer.row[1:3], normals) / width
        self._row[0] -= (outer.row[3:] * bend).sum(axis=0)
        self._followed = outer.row

    def _penalty(self, operator: PointOperator, jets: Array, pull: Array) -> Array:
        """The Hessian that a miss of one adds. Where the best control flees the boundary, and the
        noise gives only a layer that is thinner than the strip, it is zero."""
        nx, ny = normals = self._normals
        row = operator(self.x, np.vstack([jets[:1], jets[1:3] + pull * normals, jets[3:]])).row
        across = np.array([nx * nx, nx * ny, ny * ny]) / self._width**2
        drift, diffusion = -dot(row[1:3], normals) / self._width, (row[3:] * across).sum(axis=0)
        flees = drift > _LEAST_PECLET * diffusion
        # Such a layer shifts u by about its width times the slope, and at most by its height.
        shifts = flees * diffusion / np.where(flees, drift, 1) * np.hypot(*jets[1:3])
        shifts = np.minimum(shifts, np.abs(pull)) * self._width
        self.left_out = shifts.reshape(self.dx.shape).mean(axis=1)
        return _PENALTY * across * ~flees

    def follow(self) -> None:
        weight = weight_of(self._followed, self._domain, self._scheme.least_rate)
        self._test = np.zeros((6, *self.dx.shape))
        self._test[0] = -(weight * self._width).reshape(self.dx.shape)

    def vector(self) -> Array:
        return self._tested(self._test, self._value)

    def matrices(self) -> Array:
        return self._between(self._test, self._row)


def edge_blocks(boundary: Boundary, scheme: Scheme) -> list[EdgeBlock]:
    cells = boundary.geometry.cells.owner[boundary.corners]
    return [
        EdgeBlock(rows, batch, boundary, scheme)
        for rows, batch in boundary.geometry.batches(cells, 3)
    ]
