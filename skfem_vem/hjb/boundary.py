"""The boundary terms that data g and a curved boundary add to the scheme.

For v = 0 on the boundary, ∫ B(u, v) - L_λ u L_λ v = -∮ (g_ss + κ ∂_n u - λ g) ∂_n v, where κ is
the curvature. The scheme subtracts θ times this. It integrates over edges that lie a height δ
inside the curve, where κ = -δ'' and expanding in δ gives two further terms.
"""

import numpy as np
from scipy.sparse import csr_matrix, diags

from .._arrays import Array
from ..assembly.rim import ENDS, Rim
from ..mesh.quadrature import gauss
from .scheme import THETA


def curvature_matrix(rim: Rim, lam: float) -> csr_matrix:
    """θ ∮ κ ∂_n u ∂_n v + 2δ (∂_nt u ∂_nt v + λ ∂_n u ∂_n v)"""
    if not rim.is_curved:
        return csr_matrix((rim.count, rim.count))
    s, ds = _quadrature(rim)
    height, curvature = rim.height(s), -rim.height(s, 2)
    slope, twist = rim.normal_derivative(s), rim.normal_derivative(s, 1)
    matrix = slope.T @ diags((ds * (curvature + 2 * lam * height)).ravel()) @ slope
    return THETA * (matrix + twist.T @ diags((2 * ds * height).ravel()) @ twist).tocsr()


def data_vector(rim: Rim, lam: float) -> Array:
    """θ ∮ (g_ss - λ g) ∂_n v, where a kink of g is a point mass of g_ss."""
    s, ds = _quadrature(rim)
    data = ds * (rim.g_derivative(s, 2) - lam * rim.g(s))
    kinks = rim.kinks()
    if not (data.any() or kinks.any()):
        return np.zeros(rim.count)
    spread, points = rim.normal_derivative(s), rim.normal_derivative(ENDS)
    return THETA * (spread.T @ data.ravel() + points.T @ kinks.ravel())


def _quadrature(rim: Rim) -> tuple[Array, Array]:
    s, weights = gauss(rim.part.element.k + 3)
    return s, rim.lengths[:, None] * weights
