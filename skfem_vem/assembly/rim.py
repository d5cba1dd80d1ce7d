"""Boundary values along the curve for which some edges stand."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, length
from .._callbacks import Callback, evaluate
from ..element.edges import EdgeSpace, legendre_values
from ..mesh.arcs import bulge, chosen_corners, profiles
from ..mesh.geometry import Geometry
from ..mesh.outline import Outline
from .layout import Part
from .traces import trace_matrix


class Rim:
    """Edges of a mesh, each with its cell on the left, and the values of ``g`` over them.

    Positions along an edge are fractions ``s``; derivatives are by arc length along the edge.
    """

    def __init__(
        self, geometry: Geometry, part: Part, count: int, facets: Array, g: Callback, corners: Any
    ) -> None:
        self.geometry, self.part, self.count, self.facets, self._g = (
            geometry,
            part,
            count,
            facets,
            g,
        )
        cells = geometry.cells
        self.corners = cells.facet_corners[0, facets]
        self.ends = np.array([cells.vertices[self.corners], cells.ends[self.corners]])
        edges = geometry.p[:, self.ends[1]] - geometry.p[:, self.ends[0]]
        self.lengths = length(edges)
        self.tangents = edges / self.lengths
        self.normals = np.array([self.tangents[1], -self.tangents[0]])

        self.outline = outline = Outline(geometry)
        self.is_corner = chosen_corners(outline, corners)
        curves = np.zeros((4, cells.facets.shape[1]))
        # Only a normal derivative can carry values from the curve to the edge.
        if part.element._derivatives == 2:
            curves[:, cells.corner_facets[outline.corners]] = profiles(outline, self.is_corner)
        self._profiles = curves[:, facets]
        self.is_curved = bool(self._profiles.any())

    def height(self, s: Array, derivative: int = 0) -> Array:
        """How far the curve lies outside each edge, ``(nedges, len(s))``."""
        return bulge(self._profiles, s, derivative) * self.lengths[:, None] ** (1 - derivative)

    def points(self, s: Array) -> Array:
        """The points ``(2, nedges, len(s))`` of the curve."""
        start, end = (self.geometry.p[:, vertices, None] for vertices in self.ends)
        x = np.where(s == 1, end, start + s * (end - start))
        return x + self.normals[..., None] * self.height(s)

    def g(self, s: Array) -> Array:
        """The boundary values on the curve."""
        return evaluate(self._g, "g", (), self.points(s))

    @cached_property
    def _series(self) -> Array:
        degree = self.part.element._trace.degree + 3
        s = np.concatenate([[0], EdgeSpace(degree, 1, degree - 1, pointwise=True).nodes, [1]])
        values = self.g(s)
        # Without its constant, a short edge's variation keeps its digits.
        return (values - values[:, :1]) @ np.linalg.inv(legendre_values(s, degree)).T

    def g_derivative(self, s: Array, order: int) -> Array:
        """From a polynomial fit on each edge, which never reaches around a corner."""
        shapes = legendre_values(s, self._series.shape[1] - 1, order)
        return self._series @ shapes.T / self.lengths[:, None] ** order

    def normal_derivative(self, s: Array, derivative: int = 0) -> csr_matrix:
        """Takes the unknowns to ∂_n v at the points, edge after edge."""
        fractions = np.broadcast_to(s, (len(self.corners), len(s)))
        return trace_matrix(
            self.geometry, self.part, self.count, self.corners, fractions, True, derivative
        )
