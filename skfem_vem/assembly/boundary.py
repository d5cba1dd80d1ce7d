"""Boundary values along the curve for which some edges stand."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, format_point, length
from .._callbacks import Callback, evaluate
from .._warnings import warn
from ..element.edges import EdgeSpace, legendre_values
from ..mesh.core.arcs import Corners, bulge, chosen_corners, profiles
from ..mesh.core.outline import Outline
from .blocks import Block
from .layout import Layout
from .traces import trace_matrix

ENDS = np.array([0.0, 1.0])


class Boundary:
    """Edges of a mesh, each with its cell on the left, and the values of ``g`` over them.

    Positions along an edge are fractions ``s``; derivatives are by arc length along the edge.
    """

    def __init__(self, layout: Layout[Block], facets: Array, g: Callback, corners: Corners) -> None:
        geometry, component = layout.geometry, layout.component
        self.geometry, self.component, self.count = geometry, component, layout.count
        self.facets, self._g = facets, g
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
        if component.element.derivatives == 2:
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
        degree = self.component.element.value_trace.degree + 3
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
            self.geometry, self.component, self.count, self.corners, fractions, True, derivative
        )

    def kinks(self) -> Array:
        """At the start and end of each edge, half the jump of g's slope; zero at a corner."""
        slopes = self.g_derivative(ENDS, 1) / np.hypot(1, self.height(ENDS, 1))
        jumps = np.bincount(self.ends.ravel(), (slopes * [1, -1]).T.ravel())
        jumps[self.outline.vertices[self.is_corner]] = 0
        return jumps[self.ends.T] / 2

    def jump(self) -> Array | None:
        """A point where g is discontinuous, found by zooming in on its steepest parts."""
        if not callable(self._g):
            return None
        edges, steps = np.arange(len(self.lengths)), np.linspace(0, 1, 17)
        start, spread = np.zeros((len(edges), 1)), 0.0
        for zoom in range(6):
            s = start + steps / 16**zoom
            values = self.g(s)
            spread = spread or np.ptp(values) + 1e-9 * np.abs(values).max()
            rises = np.abs(np.diff(values))
            start = s[edges, rises.argmax(axis=1), None]
        worst = rises.max(axis=1).argmax()
        return self.points(start)[:, worst, 0] if rises.max() > 1e-3 * spread else None

    def warn_of_blunt_corners(self, category: type[Warning] = UserWarning) -> None:
        """There an H² solution has a singularity so strong that meshes barely converge."""
        outline = self.outline
        held_twice = np.bincount(self.ends.ravel(), minlength=outline.vertices.max() + 1) > 1
        blunt = self.is_corner & held_twice[outline.vertices]
        blunt &= (outline.turns > 0) & (outline.turns < np.radians(44))
        if blunt.any() and self.component.element.derivatives == 2:
            i = blunt.argmax()
            warn(
                f"The corner at {format_point(outline.x[:, i])} has an angle of "
                f"{180 - np.degrees(outline.turns[i]):.1f}°. Unless the solution is smooth there, "
                "expect errors of 10% to 30% that fall very slowly, less so with ElementVemC0NC. "
                "If it stands for a curve, pass corners= without it.",
                category,
            )
