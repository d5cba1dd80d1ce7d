"""Boundary conditions that the upwind scheme imposes weakly.

The equation gains -∮ ℓ w (G[u] - F[u]) v over a strip of width ℓ. G is F for the jet that the
condition would make there, so it acts only on those controls that cross the boundary.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..._arrays import Array, dot, length
from ...assembly.boundary import Boundary
from ...mesh.core.geometry import CellBatch
from ...mesh.core.quadrature import gauss
from ..controls.confinement import confined
from ..controls.godunov import Local, godunov
from ..controls.pointwise import Linearisation
from .along import EdgeCells
from .rates import domain_gauge, total_rate, weight_of
from .scheme import Scheme
from .series import BlockSeries
from .stopping import Stopping

#: Takes points ``(2, n)`` and the jets there to F.
PointOperator = Callable[[Array, Array], Linearisation]

E = TypeVar("E", bound="EdgeBlock")

#: By this factor a rate of noise across a wall outweighs one of drift.
_NOISE_LEAVES = 100.0
#: Nitsche's penalty for the diffusion across an edge.
_PENALTY = 4.0
#: From this Péclet number of the strip on, a layer that the control flees is left out.
_LEAST_PECLET = 0.3


class EdgeBlock(BlockSeries):
    """A condition on some edges. :meth:`_with_condition` says what G is."""

    def __init__(
        self, edges: Array, batch: CellBatch, boundary: Boundary, scheme: Scheme, stopping: Stopping
    ) -> None:
        block = EdgeCells(edges, batch, boundary, scheme, gauss(boundary.component.element.k + 2))
        super().__init__(block, boundary.component, scheme)
        along_x, along_y = block.tangents / length(block.tangents)
        (xx, xy, yy), (nx, ny) = self.gauge, (along_y, -along_x)
        # A gauge measures vectors. This is the extent of its unit ellipse along the normal.
        extent = np.sqrt((yy * nx * nx - 2 * xy * nx * ny + xx * ny * ny) / (xx * yy - xy * xy))
        self._normals, self._width = np.reshape([nx, ny], (2, -1)), extent.ravel() / 2
        self.edges, self._s, self._boundary = edges, block.s, boundary
        self._domain, self._scheme = domain_gauge(batch.geometry), scheme
        self._stopping = stopping
        self._share: Array | float = 1.0  #: of G
        #: What a time step adds to f.
        self.source: Array | float = 0.0

    @property
    def _across(self) -> Array:
        """The Hessian of a function that bends by one within the strip."""
        nx, ny = self._normals / self._width
        return np.array([nx * nx, nx * ny, ny * ny])

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        """G with its derivative. It also chooses the operator that the weight follows."""
        raise NotImplementedError

    def move_to(self, operator: PointOperator, u: Array) -> None:
        jets = self.jets(self.series(u))
        inner = operator(self.x, jets)
        self._followed = inner.row
        outer = self._with_condition(
            lambda some, at: operator(self.x[:, some], at), jets.copy(), inner
        )
        inner, outer = (replace(best, value=best.value - self.source) for best in (inner, outer))
        if self._stopping.obstacle is not None:
            strength = self._stopping.strength(inner.row, self.gauge)
            inner, outer = (
                self._stopping.branch(best, self.x, jets, strength) for best in (inner, outer)
            )
        self._inner, self._outer = inner, outer

    def follow(self) -> None:
        weight = weight_of(self._followed, self._domain, self._scheme.least_rate)
        self._test = np.zeros((6, *self.dx.shape))
        self._test[0] = -(weight * self._width).reshape(self.dx.shape)

    def vector(self) -> Array:
        return self._tested(self._test, self._share * self._outer.value - self._inner.value)

    def response(self, change: float) -> Array:
        """Of :meth:`vector`, if F and G both change by so much."""
        return self._tested(self._test, (self._share - 1) * change + 0 * self._width)

    def matrices(self) -> Array:
        return self._between(self._test, self._share * self._outer.row - self._inner.row)

    @classmethod
    def along(cls: type[E], boundary: Boundary, scheme: Scheme, stopping: Stopping) -> list[E]:
        batches = boundary.geometry.batches(boundary.cells, 3) if len(boundary.facets) else ()
        return [cls(edges, batch, boundary, scheme, stopping) for edges, batch in batches]


class ExitBlock(EdgeBlock):
    """u = g, in the sense of viscosity solutions."""

    left_out: Array  #: by how much a layer that is left out would shift u, on each edge

    @cached_property
    def _g(self) -> Array:
        return self._boundary.g(self._s, self.edges).ravel()

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        normals, width, missed = self._normals, self._width, self._g - jets[0]
        bend = self._penalty(operator, jets, missed / width)
        jets[3:] += bend * missed
        outer, t = godunov(operator, jets, normals, missed / width)
        self._followed, row = outer.row, outer.row.copy()
        row[0] -= t * dot(row[1:3], normals) / width + (row[3:] * bend).sum(axis=0)
        return replace(outer, row=row)

    def _penalty(self, operator: Local, jets: Array, pull: Array) -> Array:
        """The Hessian that a miss of one adds. Where the best control flees the boundary, and the
        noise gives only a layer that is thinner than the strip, it is zero."""
        normals, across = self._normals, self._across
        pulled = np.vstack([jets[:1], jets[1:3] + pull * normals, jets[3:]])
        row = operator(np.arange(len(pull)), pulled).row
        drift, diffusion = -dot(row[1:3], normals) / self._width, (row[3:] * across).sum(axis=0)
        flees = drift > _LEAST_PECLET * diffusion
        # Such a layer shifts u by about its width times the slope, and at most by its height.
        shifts = flees * diffusion / np.where(flees, drift, 1) * np.hypot(*jets[1:3])
        shifts = np.minimum(shifts, np.abs(pull)) * self._width
        self.left_out = shifts.reshape(self.dx.shape).mean(axis=1)
        return _PENALTY * across * ~flees


class WallBlock(EdgeBlock):
    """A state constraint."""

    stuck: Array  #: the points at which no control stays inside

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        # No drift makes up for noise across the wall.
        leaving = np.vstack(
            [0 * jets[:1], self._normals / self._width, _NOISE_LEAVES * self._across]
        )
        rate = total_rate(inner.row, self._domain) + self._scheme.least_rate
        size = inner.sizes(jets) / rate + np.abs(jets[0]).mean() * 1e-3 + 1e-300
        price = (
            self._stopping.sign
            * size
            * self._width
            * np.sqrt(
                self._domain[0] * self._normals[0] ** 2 + self._domain[2] * self._normals[1] ** 2
            )
        )
        outer, self.stuck = confined(operator, jets, inner, leaving, price)
        self._along = total_rate(outer.row, self._domain)
        return outer

    def follow(self) -> None:
        """A drift that ends at the wall takes its value from there, as it would from g. So the
        equation G = 0 along the wall gets the weight that u = g would have."""
        super().follow()
        arrives = np.maximum(dot(self._followed[1:3], self._normals), 0) / self._width
        self._share = 1 + arrives / (self._along + 0.05 * self._scheme.least_rate)


class LeakBlock(EdgeBlock):
    """For the chance p of leaving through these edges, with the present controls.

    The matrices impose p = 0 as far as the process gets there, and the vector is the load for p = 1.
    """

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        rate = np.maximum(dot(inner.row[1:3], self._normals), 0) / self._width
        rate += _PENALTY * (inner.row[3:] * self._across).sum(axis=0)
        rate *= rate > 1e-9 * total_rate(inner.row, self._domain)
        row = inner.row - np.outer([1, 0, 0, 0, 0, 0], rate)
        return replace(inner, value=inner.value - rate, row=row)
