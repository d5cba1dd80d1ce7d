"""The projections of the spaces in H(div) and H(curl), from those of their potentials.

All formulas are for the field u in H(curl). Its unknowns are, on each edge, the shares of the
circulation that Gauss's rule gives to its points; in each cell the integrals of q_i curl u for
i > 0, and the means of q_i x · u up to degree k - 1, with x measured from the centroid.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._arrays import Array, dot, transposed
from ..mesh.core.geometry import CellBatch
from .element import ElementVem
from .local import LocalDofs
from .metric import EUCLIDEAN, Metric
from .polynomials import dimension
from .projections import Projections
from .vector_spaces import ElementVemEdge, ElementVemHdiv


class EdgeDofs(LocalDofs):
    """The trace is the outward component in H(div), and the counter-clockwise one in H(curl)."""

    @cached_property
    def signs(self) -> Array:
        """Return signs ``(ncells, n)`` that are +1 where an edge's unknowns, oriented as in
        scikit-fem, have the direction of the trace."""
        batch, geometry = self.batch, self.batch.geometry
        agrees = batch.descending
        if isinstance(self.element, ElementVemHdiv):
            first = (
                geometry.cells.facet_cells[0]
                if geometry.first_cells is None
                else geometry.first_cells
            )
            on_seam = False if geometry.seams is None else geometry.seams[batch.facets]
            agrees = np.where(on_seam, agrees, first[batch.facets] == batch.cells[:, None])
        return np.where(agrees, 1.0, -1.0)

    @property
    def sizes(self) -> Array:
        """Return the edge unknowns ``(ncells, n, k + 1)`` of a trace that equals one."""
        return (self.signs * self.batch.edge_lengths)[..., None] * self.element.value_trace.rule[1]

    def trace(self, weights: Array) -> Array:
        return super().trace(weights / self.sizes[:, None])


class EdgeProjections(Projections):
    """Here :attr:`value` is the curl or divergence, and :attr:`gradient` the field's polynomial
    part."""

    element: ElementVemEdge
    dofs: EdgeDofs

    def __init__(self, element: ElementVemEdge, potential: Projections) -> None:
        self.element, self.batch, self.metric = element, potential.batch, potential.metric
        self.dofs, self.polynomials = EdgeDofs(element, self.batch), potential.polynomials
        self._potential = potential

    @cached_property
    def value(self) -> Array:
        count = dimension(self.element.k)
        integrals = np.zeros((len(self.batch), count, self.dofs.size))
        _, on_edges, _, inside = self.dofs.split(integrals)
        on_edges[:, 0] = self.dofs.signs[..., None]
        inside[:, 1:, : count - 1] = np.eye(count - 1)
        return integrals / self.batch.area[:, None, None]

    @cached_property
    def gradient(self) -> Array:
        field = self._rotation.copy()
        field[:, :, : dimension(self.element.k)] += self._potential.gradient @ self.to_potential
        return self.element.from_curl(field)

    @cached_property
    def _times_x(self) -> Array:
        """Return, at ``[a, cell, i, j]``, the coefficient of q_i in x_a q_j, q_j of degree ≤ k."""
        x, weights = self.batch.quadrature(2 * self.element.maxdeg)
        values = self.polynomials(x)
        weighted = values * (x * weights / self.batch.area[:, None])[:, :, None]
        return weighted @ transposed(values[:, : dimension(self.element.k)])

    @cached_property
    def _euler(self) -> Array:
        """Return the map from p of degree k to 2 p + x · ∇p = curl (x^⊥ p) = div (x p)."""
        some = np.s_[:, :, : dimension(self.element.k), : dimension(self.element.k - 1)]
        scaling = (self._times_x[some] @ transposed(self.polynomials.derivatives[some])).sum(axis=0)
        return scaling + 2 * np.eye(scaling.shape[1])

    @cached_property
    def _rotation(self) -> Array:
        """Return the map from the unknowns to the field x^⊥ p that has the curl of u."""
        x, y = self._times_x @ np.linalg.solve(self._euler, self.value)
        return np.array([-y, x])

    @cached_property
    def to_potential(self) -> Array:
        """Return the map from the unknowns to those of the potential φ with ∇φ = u - x^⊥ p."""
        potential, batch, trace = self._potential, self.batch, self.element.value_trace
        s, weights = trace.rule
        size = self.dofs.size
        at_points = transposed(self.polynomials(batch.on_edges(s))) @ self._rotation
        slopes = -dot(
            at_points.reshape(2, len(batch), batch.n, -1, size), batch.edges[..., None, None]
        )
        own = self.dofs.split(np.eye(size))[1].transpose(1, 2, 0) / weights[:, None]
        slopes += self.dofs.signs[..., None, None] * own
        ends = np.r_[potential.element.value_trace.nodes, 1]
        rises = np.array([end * weights @ trace.evaluation(end * s) for end in ends]) @ slopes
        at_vertices = np.cumsum(rises[:, :, -1], axis=1) - rises[:, :, -1]
        on_edges = (at_vertices[:, :, None] + rises[:, :, :-1]).reshape(len(batch), -1, size)
        outer = np.concatenate([at_vertices, on_edges], axis=1)
        if not (count := potential.element.interior_dofs):
            return outer
        # ∫ φ div (x q) = ∮ φ q x · n - ∫ q x · u
        fluxes = np.array([potential.dofs.trace(flux) for flux in potential.flux(self.element.k)])
        around = (transposed(self._times_x[:, :, : fluxes.shape[2], :count]) @ fluxes).sum(axis=0)
        integrals = around[..., :-count] @ outer - np.eye(size)[-count:]
        moments = np.linalg.solve(transposed(self._euler[:, :count, :count]), integrals)
        return np.concatenate([outer, transposed(potential.at_nodes) @ moments], axis=1)

    def unknowns_of(self, function: Callable[[Array], Array]) -> Array:
        """Return the unknowns ``(ncells, size)`` of a field, given as a function that takes and
        gives arrays ``(2, ncells, npoints)``."""
        batch, element, k = self.batch, self.element, self.element.k
        s, moments = element.value_trace.sampling(k + 6)
        along = element.to_curl(function(batch.on_edges(s))).reshape(2, len(batch), batch.n, -1)
        on_edges = dot(along, batch.tangents[..., None]) @ moments.T * self.dofs.sizes
        shares = (on_edges * self.dofs.signs[..., None]).reshape(len(batch), -1, 1)
        x, weights = batch.quadrature(2 * k + 8)
        u = element.to_curl(function(x)) * weights
        lower = self.polynomials(x, k - 1)
        by_x, by_y = self.polynomials.derivatives[:, :, : dimension(k), : dimension(k - 1)] @ lower
        curls = self._on_edges(k).reshape(len(batch), dimension(k), -1) @ shares
        curls = curls + by_y @ u[0, ..., None] - by_x @ u[1, ..., None]
        means = lower @ (dot(u, x) / batch.area[:, None])[..., None]
        return np.hstack([on_edges.reshape(len(batch), -1), curls[:, 1:, 0], means[..., 0]])


def local_dofs(element: ElementVem, batch: CellBatch, metric: Metric = EUCLIDEAN) -> LocalDofs:
    if isinstance(element, ElementVemEdge):
        return EdgeDofs(element, batch, metric)
    return LocalDofs(element, batch, metric)
