"""How fast an operator acts over a length: the rates of diffusion, drift and discount."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ...assembly.blocks import CellBlock
from ...assembly.layout import Layout
from ...element.projections import Projections
from ...mesh.core.geometry import Geometry


def gauge_of(maps: Array) -> Array:
    """Return the gauge for maps ``(2, 2, ...)`` under which a length becomes one.

    A *gauge* is the xx, xy and yy of the matrix that gives a vector's square in such lengths.
    """
    (a, b), (c, d) = maps
    return np.array([a * a + b * b, a * c + b * d, c * c + d * d])


def cell_gauge(space: Projections, k: int) -> Array:
    """Return the gauges ``(3, ncells)`` for the size of each cell over k, in every direction."""
    return gauge_of(space.polynomials.to_round * k / np.sqrt(2 * space.batch.area))


def domain_gauge(geometry: Geometry) -> Array:
    """Return the gauge for half the width and half the height of the domain."""
    return gauge_of(np.diag(2 / geometry.extents))


def rates(row: Array | Sequence[Array], gauge: Array) -> tuple[Array, Array, Array]:
    """Return tr A/h², |b|/h and |c|, for the factors ``row`` of a jet's entries."""
    c, bx, by, xx, twice_xy, yy = row
    drift = bx * bx * gauge[0] + 2 * bx * by * gauge[1] + by * by * gauge[2]
    return xx * gauge[0] + twice_xy * gauge[1] + yy * gauge[2], np.sqrt(np.abs(drift)), np.abs(c)


def total_rate(row: Array | Sequence[Array], gauge: Array) -> Array:
    diffusion, drift, discount = rates(row, gauge)
    return diffusion + drift + discount


def determinant(gauge: Array) -> Array:
    return gauge[0] * gauge[2] - gauge[1] ** 2


def isotropic(gauge: Array) -> Array:
    """Return the factors of u_xx, u_xy and u_yy in the Laplacian of rate one."""
    return np.array([gauge[2], -2 * gauge[1], gauge[0]]) / (2 * determinant(gauge))


def weight_of(row: Array, domain: Array, least: float) -> Array:
    """Return the upwind scheme's w, for the factors ``row`` of L and the ``domain``'s gauge."""
    return 1 / (total_rate(row, domain) + least)


def cell_gauges(layout: Layout[CellBlock], k: int) -> Array:
    """Return :func:`cell_gauge` for all cells of a mesh."""
    gauges = np.empty((3, len(layout.geometry.cells)))
    for block in layout.blocks:
        gauges[:, block.batch.cells] = cell_gauge(block.space(layout.element), k)
    return gauges
