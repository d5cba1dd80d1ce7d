"""Boundary values along the curve for which some edges stand."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, diags

from .._arrays import Array, dot, format_point, length
from .._callbacks import Callback, evaluate
from .._warnings import Finding
from ..element.edges import EdgeSpace, legendre_values
from ..mesh.core.arcs import Corners, bulge, chosen_corners, profiles
from ..mesh.core.outline import Outline
from ..mesh.core.quadrature import gauss
from .blocks import Block
from .layout import Layout
from .traces import trace_matrix

#: The start and the end of an edge, as fractions of it.
ENDS = np.array([0.0, 1.0])
#: The number of points with which an edge is sampled where g may be rough.
DENSE = 64
_ALL = slice(None)
#: A corner at which the boundary turns by less than this is blunt enough to stall convergence.
_BLUNT_TURN = np.radians(44)


@dataclass(frozen=True, eq=False)
class Pieces:
    """A piecewise function takes on each edge the one of ``functions`` that ``choice`` names."""

    functions: Sequence[Callback]
    choice: Array

    def __call__(
        self, x: Array, edges: Array | slice, name: str, tensor: tuple[int, ...] = ()
    ) -> Array:
        """Return the values at the points ``(2, nedges, m)`` of some edges."""
        choice, values = self.choice[edges], np.zeros(tensor + x.shape[1:])
        for number in np.unique(choice):
            found = evaluate(self.functions[number], name, tensor, x[:, choice == number])
            values = values.astype(np.result_type(values, found), copy=False)
            values[..., choice == number, :] = found
        return values


class Boundary:
    """A boundary is a set of edges, each with its cell on the left, and the values ``g`` on them.

    Positions along an edge are fractions ``s``; derivatives are by arc length along the edge.
    Lengths and directions are measured in ``units`` ``(2,)`` along the two axes.
    """

    def __init__(
        self,
        layout: Layout[Block],
        facets: Array,
        g: Callback,
        corners: Corners,
        units: ArrayLike = (1.0, 1.0),
    ) -> None:
        geometry, component = layout.geometry, layout.component
        self.geometry, self.component, self.count = geometry, component, layout.count
        self.facets, self._g, self._metric = facets, g, layout.view.metric
        self.units = np.reshape(units, (2, 1))
        cells = geometry.cells
        self.corners = cells.facet_corners[0, facets]
        self.ends = np.array([cells.vertices[self.corners], cells.ends[self.corners]])
        edges = (geometry.p[:, self.ends[1]] - geometry.p[:, self.ends[0]]) / self.units
        self.lengths = length(edges)
        self.tangents = edges / self.lengths
        self.normals = np.array([self.tangents[1], -self.tangents[0]])

        self.outline = outline = Outline(geometry, units)
        self.is_corner = chosen_corners(outline, corners)
        curves = np.zeros((4, cells.facets.shape[1]))
        # Only a normal derivative can carry values from the curve to the edge.
        if component.element.derivatives == 2:
            curves[:, cells.corner_facets[outline.corners]] = profiles(outline, self.is_corner)
        self._profiles = curves[:, facets]
        self.is_curved = bool(self._profiles.any())
        self.is_constant = not callable(g)
        #: The edges on which g jumps or varies faster than a polynomial, as far as is known.
        self.broken = np.empty(0, dtype=int)

    def part(self, edges: Array, g: Callback = 0) -> "Boundary":
        """Return the boundary that has only some of the edges, and other values."""
        other = self.broken_at(np.empty(0, dtype=int))
        for name in ("facets", "corners", "ends", "lengths", "tangents", "normals", "_profiles"):
            setattr(other, name, getattr(self, name)[..., edges])
        other._g = g
        other.is_curved = bool(other._profiles.any())
        other.is_constant = not callable(g)
        return other

    @property
    def cells(self) -> Array:
        return self.geometry.cells.owner[self.corners]

    def tangents_of_curve(self, s: Array, edges: Array | slice = _ALL) -> Array:
        """Return the derivatives ``(2, nedges, len(s))`` of :meth:`points` by the edge's length."""
        along, across = ((self.units * d)[:, edges, None] for d in (self.tangents, self.normals))
        return along + across * self.height(s, 1, edges)

    def broken_at(self, edges: Array) -> "Boundary":
        """Return a copy with these edges as :attr:`broken`."""
        other = copy.copy(self)
        vars(other).pop("_series", None)
        other.broken = edges
        return other

    def height(self, s: Array, derivative: int = 0, edges: Array | slice = _ALL) -> Array:
        """Return how far the curve lies outside each edge, as ``(nedges, len(s))``."""
        scale = self.lengths[edges, None] ** (1 - derivative)
        return bulge(self._profiles[:, edges], s, derivative) * scale

    def points(self, s: Array, edges: Array | slice = _ALL) -> Array:
        """Return the curve's points ``(2, nedges, len(s))``; ``s`` may have a row for each edge."""
        start, end = (self.geometry.p[:, vertices[edges], None] for vertices in self.ends)
        x = np.where(s == 1, end, start + s * (end - start))
        return x + (self.units * self.normals)[:, edges, None] * self.height(s, 0, edges)

    def g(self, s: Array, edges: Array | slice = _ALL) -> Array:
        """Return the boundary values on the curve."""
        try:
            return self._g_at(self.points(s, edges), edges)
        except Exception as error:  # an interpolator may fail in any way
            start, end = self.geometry.p[:, self.ends[:, edges], None].swapaxes(0, 1)
            try:
                self._g_at(start + s * (end - start), edges)
            except Exception:
                raise error from None
            raise ValueError(
                "g works on the mesh's edges, but fails just outside the mesh. It is called there "
                "because the boundary is taken for a smooth curve through its vertices. Extend g, "
                f"or pass corners='all' if the polygon is meant. The failure was: {error}"
            ) from error

    def _g_at(self, x: Array, edges: Array | slice) -> Array:
        if isinstance(self._g, Pieces):
            return self._g(x, edges, "g")
        return evaluate(self._g, "g", (), x)

    def end_values(self) -> Array:
        """Return g ``(2, nedges)`` at both ends of each edge.

        A vertex between two :attr:`broken` edges takes the mean of their linear fits.
        """
        values = self.g(ENDS).T.copy()
        if self.broken.size:
            ends, fitted = self.ends[:, self.broken], self._lines @ legendre_values(ENDS, 1).T
            shared = np.bincount(ends.ravel())[ends] == 2
            means = np.bincount(ends.ravel(), fitted.T.ravel().real)[ends] / 2
            values[:, self.broken] = np.where(shared, means, values[:, self.broken])
        return values

    @property
    def _lines(self) -> Array:
        """Return the Legendre series of degree one of g on the :attr:`broken` edges."""
        points, weights = gauss(DENSE)
        return self.g(points, self.broken) * weights @ legendre_values(points, 1)

    @cached_property
    def _series(self) -> Array:
        """Return the Legendre series of the fit to g on each edge, less g at the edge's start."""
        degree = self.component.element.value_trace.degree + 3
        s = np.concatenate([[0], EdgeSpace(degree, 1, degree - 1, pointwise=True).nodes, [1]])
        values = self.g(s)
        if self.broken.size:  # a polynomial would overshoot
            values = values.copy()
            values[self.broken] = self._lines @ legendre_values(s, 1).T
        # Without its constant, a short edge's variation keeps its digits.
        return (values - values[:, :1]) @ np.linalg.inv(legendre_values(s, degree)).T

    def g_derivative(self, s: Array, order: int) -> Array:
        """Differentiate g by a polynomial fit on each edge, which never reaches around a corner."""
        shapes = legendre_values(s, self._series.shape[1] - 1, order)
        return self._series @ shapes.T / self.lengths[:, None] ** order

    def misfit(self, s: Array) -> tuple[Array, Array, Array]:
        """Return g at the fractions ``s``, and its distances there from its fit and the trace."""
        space, values = self.component.element.value_trace, self.g(s)
        points, moments = space.sampling(space.degree + 4)
        data = [self.g_derivative(ENDS, i) * self.lengths[:, None] ** i for i in range(space.ends)]
        data.append(self.g_derivative(points, 0) @ moments.T)
        trace = np.hstack(data) @ (space.evaluation(s) @ space.known).T
        rise = values - self.g(ENDS[:1])
        return values, np.abs(rise - self.g_derivative(s, 0)), np.abs(rise - trace)

    def _traces(
        self, s: Array, across: bool = False, derivative: int = 0, edges: Array | slice = _ALL
    ) -> csr_matrix:
        corners = self.corners[edges]
        fractions = np.broadcast_to(s, (len(corners), len(s)))
        where = self.geometry, self.component, self.count, corners, fractions
        return trace_matrix(*where, across, derivative, self._metric)

    def shortfall(self, u: Array) -> tuple[Array, Array]:
        """Return the vertices near :attr:`broken` edges, and what to add to their values so that
        the trace of ``u`` has the mean of g there."""
        edges = np.flatnonzero(np.isin(self.ends, self.ends[:, self.broken]).any(axis=0))
        s, weights = gauss(DENSE)
        trace = (self._traces(s, edges=edges) @ u).reshape(-1, DENSE)
        missed = (self.g(s, edges) - trace).real * weights @ np.c_[1 - s, s]
        vertices, slots = np.unique(self.ends[:, edges].ravel(), return_inverse=True)
        spans = np.bincount(self.ends.ravel(), np.tile(self.lengths / 2, 2))[vertices]
        return vertices, np.bincount(slots, (missed.T * self.lengths[edges]).ravel()) / spans

    def normal_derivative(self, s: Array, derivative: int = 0) -> csr_matrix:
        """Return the matrix from the unknowns to ∂_n v at the points, edge after edge."""
        across = self._traces(s, True, derivative)
        if (self.units == 1).all():
            return across
        stretch = length(self.units * self.tangents)
        if self.skew.any():
            across += diags(np.repeat(self.skew, len(s))) @ self._traces(s, False, derivative + 1)
        return diags(np.repeat(stretch ** (derivative - 1), len(s))) @ across

    def slope_along(self, s: Array) -> csr_matrix:
        """Return the matrix from the unknowns to the derivative along the edges, by their length in
        the mesh's own coordinates and not in ``units``."""
        return self._traces(s, False, 1)

    @property
    def skew(self) -> Array:
        """Return each edge's σ for which ∂_n is a multiple of ``u_n`` + σ :meth:`slope_along`.

        Here ∂_n is taken in ``units``, and the other two in the mesh's own coordinates.
        """
        return dot(self.units * self.normals, self.units * self.tangents)

    def kinks(self) -> Array:
        """Return half the jump of g's slope at both ends of each edge; zero at a corner."""
        slopes = self.g_derivative(ENDS, 1) / np.hypot(1, self.height(ENDS, 1))
        jumps = np.bincount(self.ends.ravel(), (slopes * [1, -1]).T.ravel())
        jumps[np.bincount(self.ends.ravel()) == 1] = 0
        corners = self.outline.vertices[self.is_corner]
        jumps[corners[corners < len(jumps)]] = 0
        return jumps[self.ends.T] / 2

    def check_blunt_corners(self, category: type[Warning] = UserWarning) -> Iterator[Finding]:
        """Find a corner so blunt that an H² solution's singularity there stalls convergence."""
        outline = self.outline
        held_twice = np.bincount(self.ends.ravel(), minlength=outline.vertices.max() + 1) > 1
        blunt = self.is_corner & held_twice[outline.vertices]
        blunt &= (outline.turns > 0) & (outline.turns < _BLUNT_TURN)
        if blunt.any() and self.component.element.derivatives == 2:
            i = blunt.argmax()
            yield Finding(
                "blunt corner",
                f"The corner at {format_point(outline.points[:, i])} has an angle of "
                f"{180 - np.degrees(outline.turns[i]):.1f}°. Unless the solution is smooth there, "
                "expect errors of 10% to 30% that fall very slowly, less so with ElementVemC0NC. "
                "If it stands for a curve, pass corners= without it.",
                category,
            )
