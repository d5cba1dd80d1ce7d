"""The boundary terms that data g and a curved boundary add to the scheme.

For v = 0 on the boundary, ∫ B(u, v) - L_λ u L_λ v = -∮ (g_ss + κ ∂_n u - λ g) ∂_n v, where κ is
the curvature. The scheme subtracts this, with a weight w on each edge. It integrates over edges
that lie a height δ inside the curve, where κ = -δ'' and expanding in δ gives two further terms.
"""

import numpy as np
from scipy.sparse import csr_matrix, diags

from ..._arrays import Array
from ...assembly.boundary import ENDS, Boundary
from ...mesh.core.quadrature import gauss


def curvature_matrix(boundary: Boundary, lam: Array, weights: Array) -> csr_matrix:
    """Return the matrix of ∮ w (κ ∂_n u ∂_n v + 2δ (∂_nt u ∂_nt v + λ ∂_n u ∂_n v))."""
    if not (boundary.is_curved and weights.any()):
        return csr_matrix((boundary.count, boundary.count))
    s, ds = _quadrature(boundary, weights)
    height, curvature = boundary.height(s), -boundary.height(s, 2)
    slope, twist = boundary.normal_derivative(s), boundary.normal_derivative(s, 1)
    matrix = slope.T @ diags((ds * (curvature + 2 * lam * height)).ravel()) @ slope
    return (matrix + twist.T @ diags((2 * ds * height).ravel()) @ twist).tocsr()


def data_vector(boundary: Boundary, lam: Array, weights: Array) -> Array:
    """Return the vector of ∮ w (g_ss - λ g) ∂_n v, where a kink of g is a point mass of g_ss."""
    if not weights.any():
        return np.zeros(boundary.count)
    s, ds = _quadrature(boundary, weights)
    data = ds * (boundary.g_derivative(s, 2) - lam * boundary.g(s))
    kinks = weights[:, None] * boundary.kinks()
    if not (data.any() or kinks.any()):
        return np.zeros(boundary.count)
    spread, points = boundary.normal_derivative(s), boundary.normal_derivative(ENDS)
    return spread.T @ data.ravel() + points.T @ kinks.ravel()


def _quadrature(boundary: Boundary, weights: Array) -> tuple[Array, Array]:
    s, shares = gauss(boundary.component.element.k + 3)
    return s, (weights * boundary.lengths)[:, None] * shares
