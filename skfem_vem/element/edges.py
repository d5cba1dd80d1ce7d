"""Polynomials on one edge, and how much of them the degrees of freedom determine."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from .._arrays import Array
from ..mesh.core.quadrature import Rule, gauss


def legendre_values(s: Array, degree: int, derivative: int = 0) -> Array:
    """Return the orthonormal Legendre polynomials on (0, 1), or their derivatives, at the points
    ``s``, as ``(len(s), degree + 1)``."""
    series = legendre.legder(np.diag(np.sqrt(2 * np.arange(degree + 1) + 1.0)), derivative, scl=2)
    return legendre.legval(2 * np.asarray(s, dtype=float) - 1, series).T


@dataclass(frozen=True)
class EdgeSpace:
    """An edge space holds polynomials on (0, 1) as their values at ``degree + 1`` Gauss points.

    The *data* of a polynomial are its derivatives below order ``ends``, each at 0 and at 1, and
    then ``count`` edge unknowns. Those are values at the inner Lobatto points if ``pointwise``.
    Otherwise they are moments, stated as the values at Gauss points of the polynomial of degree
    ``count - 1`` that has them.
    """

    degree: int
    ends: int
    count: int
    pointwise: bool = False

    @property
    def rule(self) -> Rule:
        return gauss(self.degree + 1)

    @cached_property
    def nodes(self) -> Array:
        """Return the positions of the edge unknowns in (0, 1)."""
        if self.pointwise and self.count:
            return (roots_jacobi(self.count, 1, 1)[0] + 1) / 2
        return gauss(self.count)[0]

    def sampling(self, npoints: int) -> tuple[Array, Array]:
        """Return points, and the matrix from a function's values there to its edge unknowns."""
        if self.pointwise or not self.count:
            return self.nodes, np.eye(self.count)
        s, weights = gauss(npoints)
        low = self.count - 1
        return s, legendre_values(self.nodes, low) @ (legendre_values(s, low).T * weights)

    def evaluation(self, s: Array, derivative: int = 0) -> Array:
        """Return the matrix from a polynomial to its values, or a derivative's, at ``s``."""
        points, weights = self.rule
        to_series = legendre_values(points, self.degree).T * weights
        return legendre_values(s, self.degree, derivative) @ to_series

    @cached_property
    def derivative(self) -> Array:
        """Return the matrix that takes a polynomial to its derivative."""
        return self.evaluation(self.rule[0], 1)

    @cached_property
    def data(self) -> Array:
        """Return the matrix that takes a polynomial to its data."""
        s, to_unknowns = self.sampling(self.degree + 1)
        at_ends = [self.evaluation(np.array([0, 1]), order) for order in range(self.ends)]
        return np.vstack([*at_ends, to_unknowns @ self.evaluation(s)])

    @cached_property
    def known(self) -> Array:
        """Return the matrix that takes data to the polynomial of least degree that has them."""
        lowest = legendre_values(self.rule[0], self.degree)[:, : len(self.data)]
        return lowest @ np.linalg.inv(self.data @ lowest)

    @cached_property
    def unknown(self) -> Array | None:
        """Return the matrix that takes a polynomial to the part that its data miss, or ``None`` if
        they miss nothing."""
        if len(self.data) > self.degree:
            return None
        return np.eye(self.degree + 1) - self.known @ self.data
