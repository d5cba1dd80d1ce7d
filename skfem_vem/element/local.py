"""The unknowns of a batch of cells, and what they tell of a function on the cells' edges.

Local unknowns go vertex by vertex, then edge by edge in the cell's own direction, then inside.
A *functional* is an array ``(ncells, m, size)``: m linear maps of the unknowns on each cell.
"""

import copy
from collections.abc import Callable

import numpy as np

from .._arrays import Array, dot
from ..mesh.core.geometry import CellBatch
from .element import ElementVem
from .metric import EUCLIDEAN, Metric

#: Takes points ``(2, ncells, npoints)`` to m functions' values ``(..., ncells, m, npoints)``.
Sampler = Callable[[Array], Array]


class LocalDofs:
    """The local degrees of freedom connect functions, their unknowns and their traces."""

    def __init__(self, element: ElementVem, batch: CellBatch, metric: Metric = EUCLIDEAN) -> None:
        self.element, self.batch, self.size = element, batch, element.local_size(batch.n)
        self._skew: Array | None = None
        if metric != EUCLIDEAN:
            normals, product = batch.normals, metric.product
            self._skew = product(normals, batch.tangents) / product(normals, normals)

    def skewed(self, skew: Array) -> "LocalDofs":
        """Return a copy for a metric whose normals are the Euclidean ones plus ``skew``
        ``(ncells, n)`` times the tangents."""
        other = copy.copy(self)
        other._skew = skew
        return other

    def split(self, unknowns: Array) -> tuple[Array, Array, Array, Array]:
        """Split the last axis into views: vertices, edge values, edge normals and interior."""
        element, n, lead = self.element, self.batch.n, unknowns.shape[:-1]
        first_edge, first_inner = n * element.nodal_dofs, self.size - element.interior_dofs
        on_edges = unknowns[..., first_edge:first_inner].reshape(*lead, n, element.facet_dofs)
        return (
            unknowns[..., :first_edge].reshape(*lead, n, element.nodal_dofs),
            on_edges[..., : element.value_trace.count],
            on_edges[..., element.value_trace.count :],
            unknowns[..., first_inner:],
        )

    def numbers(self, nodal: Array, facet: Array, interior: Array) -> Array:
        """Return the global numbers ``(ncells, size)``, from scikit-fem's three tables."""
        batch = self.batch
        numbers = np.empty((len(batch), self.size), dtype=np.int32)
        at_vertices, values, normals, inside = self.split(numbers)
        if len(nodal):
            at_vertices[:] = nodal.T[batch.vertices]
        if len(facet):
            on_edges, descending = facet.T[batch.facets], batch.descending[..., None]
            parts = np.split(on_edges, [values.shape[-1]], axis=-1)
            for target, part in zip((values, normals), parts, strict=True):
                target[:] = np.where(descending, part[..., ::-1], part)
        inside[:] = interior.T[batch.cells]
        return numbers

    def scales(self) -> Array:
        """Return the lengths ``(ncells, size)`` that give each unknown the dimension of a value."""
        batch, scales = self.batch, np.ones((len(self.batch), self.size))
        at_vertices, _, normals, _ = self.split(scales)
        if self.element.nodal_dofs > 1:
            at_vertices[..., 1:] = batch.geometry.vertex_sizes[batch.vertices, None]
        normals[:] = batch.edge_lengths[..., None]
        return scales

    def of(self, value: Sampler, gradient: Sampler, inside: Array, npoints: int) -> Array:
        """Return the unknowns ``(ncells, m, size)`` of m functions, given their interior ones.

        Edge moments are taken with ``npoints`` Gauss points.
        """
        element, batch = self.element, self.batch
        ncells, m, _ = inside.shape
        unknowns = np.empty((ncells, m, self.size), dtype=inside.dtype)
        at_vertices, values, normals, interior = self.split(unknowns)
        if element.nodal_dofs:
            at_vertices[..., 0] = value(batch.xy)
        if element.nodal_dofs > 1:
            at_vertices[..., 1], at_vertices[..., 2] = gradient(batch.xy)
        if values.size:
            s, moments = element.value_trace.sampling(npoints)
            values[:] = _times(value(batch.on_edges(s)).reshape(ncells, m, -1, len(s)), moments.T)
        if normals.size:
            s, moments = element.normal_trace.sampling(npoints)
            slopes = gradient(batch.on_edges(s)).reshape(2, ncells, m, -1, len(s))
            directions = (batch.normals * batch.normal_signs)[:, :, None, :, None]
            normals[:] = _times(dot(slopes, directions), moments.T)
        interior[:] = inside
        return unknowns

    def at_edge_points(self, edge: Array, s: Array, derivative: int = 0) -> Array:
        """Return the weights for :meth:`trace` that pick the fractions ``s`` ``(ncells, m)`` of one
        edge of each cell."""
        batch, cells = self.batch, np.arange(len(self.batch))
        picks = self.element.value_trace.evaluation(s.ravel(), derivative).reshape(*s.shape, -1)
        weights = np.zeros((*s.shape, batch.n, picks.shape[-1]))
        weights[cells, :, edge] = picks / batch.edge_lengths[cells, edge, None, None] ** derivative
        return weights

    def trace(self, weights: Array) -> Array:
        """Return the functional that sums ``weights`` ``(ncells, m, n, g)`` times the known part of
        the value at the edges' Gauss points."""
        space = self.element.value_trace
        data = _times(weights, space.known)
        functional = np.zeros((*weights.shape[:2], self.size))
        at_vertices, values, _, _ = self.split(functional)
        if space.ends:
            at_vertices[..., 0] = _to_vertices(data[..., 0], data[..., 1])
        if space.ends > 1:
            for axis, edges in enumerate(self.batch.edges[:, :, None], start=1):
                at_vertices[..., axis] = _to_vertices(data[..., 2] * edges, data[..., 3] * edges)
        values[:] = data[..., 2 * space.ends :]
        return functional

    def tangential_trace(self, weights: Array) -> Array:
        """Return the weights on the value that act as ``weights`` on its tangential derivative."""
        lengths = self.batch.edge_lengths[:, None, :, None]
        return _times(weights / lengths, self.element.value_trace.derivative)

    def normal_trace(self, weights: Array) -> Array:
        """Return the functional of :meth:`trace` for the outward normal derivative."""
        space = self.element.normal_trace
        data = _times(weights, space.known)
        functional = np.zeros((*weights.shape[:2], self.size))
        at_vertices, _, normals, _ = self.split(functional)
        if space.ends:
            for axis, normal in enumerate(self.batch.normals[:, :, None], start=1):
                at_vertices[..., axis] = _to_vertices(data[..., 0] * normal, data[..., 1] * normal)
        normals[:] = data[..., 2 * space.ends :] * self.batch.normal_signs[:, None, :, None]
        if self._skew is not None and space.unknown is not None and len(space.data) < space.degree:
            # What the unknowns leave open is then zero for the metric's normal, not for ours.
            rest = _times(weights, space.unknown) * self._skew[:, None, :, None]
            functional -= self.trace(self.tangential_trace(rest))
        return functional

    def gradient_trace(self, weights: Array, axis: int) -> Array:
        """Return the functional of :meth:`trace` for the derivative along a coordinate axis."""
        batch = self.batch
        along = self.tangential_trace(weights * batch.tangents[axis][:, None, :, None])
        return self.trace(along) + self.normal_trace(
            weights * batch.normals[axis][:, None, :, None]
        )


def _times(rows: Array, matrix: Array) -> Array:
    """Return ``rows @ matrix``, computed as one product and not one for each small block."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(*rows.shape[:-1], matrix.shape[1])


def _to_vertices(at_start: Array, at_end: Array) -> Array:
    return at_start + np.roll(at_end, 1, axis=-1)
