"""The weight of the equation, which fades toward singular points.

There a solution is not in H², but r D²u is square integrable, r being the distance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array
from ...assembly.boundary import Boundary
from ...element.metric import Metric
from ...mesh.core.geometry import Geometry
from ..boundary.sides import Sides
from ..boundary.singular import SingularPoints
from ..problems.conditions import Neumann, Periodic
from .scheme import Scheme

#: The θ for which the proof holds, in the absence of singular points.
_PROVED_THETA = 0.5
#: A corner with a larger angle in the scheme's metric gets the weight's full reach.
_PLAINLY_OBTUSE = np.radians(100)


@dataclass(frozen=True, eq=False)
class Weights:
    """The test function on a cell is ``cells`` times L_λ v, minus ``galerkin`` times v."""

    cells: Array
    stabilisation: Array  #: the factor of the stabilisation on each cell
    galerkin: float
    theta: float  #: the share of B - L_λ L_λ
    facets: Array  #: the weight of that term's flux across each facet; zero takes it out
    varies: bool  #: whether the weight may differ from cell to cell


def unweighted(geometry: Geometry, theta: float = _PROVED_THETA) -> Weights:
    cells, facets = np.ones(len(geometry.cells)), np.ones(geometry.cells.facets.shape[1])
    return Weights(cells, cells, 0.0, theta, facets, False)


def weights_of(
    scheme: Scheme, sides: Sides, boundary: Boundary, singular: SingularPoints
) -> Weights:
    """Return a scheme's weights on a mesh. ``boundary`` has the edges on which u = g."""
    geometry, neighbours = boundary.geometry, boundary.geometry.cells.facet_cells
    if scheme.is_upwind:
        return unweighted(geometry, theta=0.0)
    if not (scheme.is_weighted and singular.x.size):
        weights = unweighted(geometry)
        weights.facets[sides.part(Neumann).facets] = 0
        return weights
    element = boundary.component.element
    cells = distance_weights(geometry, scheme.metric, singular)
    # Testing with -v is more accurate, but safe only for operators near L_λ: 1 - ε is the square
    # of their distance. It must not grow with λ, or time steps become unstable.
    galerkin = 4 * scheme.epsilon / (1.25 - scheme.epsilon) / _squared_reach(geometry)
    if element.k == 2:  # a constant Hessian overshoots
        galerkin /= 10
    # Under a weight the term with θ costs accuracy. The nonconforming space needs some of it.
    if element.nodal_dofs > 1:
        theta = 0.0
    else:
        theta = 0.1 if (singular.angles > _PLAINLY_OBTUSE).any() else 0.25
    facets = cells[np.where(neighbours < 0, neighbours[0], neighbours)].mean(axis=0)
    facets[boundary.facets[boundary.broken]] = facets[sides.part(Neumann, Periodic).facets] = 0
    return Weights(
        cells, cells / _softening(scheme, boundary, singular), galerkin, theta, facets, True
    )


def _softening(scheme: Scheme, boundary: Boundary, singular: SingularPoints) -> Array:
    """Return the number by which each cell's stabilisation is divided.

    At a corner the remainder is not spurious, but the singular function. A re-entrant corner needs
    the whole stabilisation all the same for the iteration to converge, unless λ sees to that.
    """
    outline, geometry = boundary.outline, boundary.geometry

    def touch(vertices: Array) -> Array:
        return geometry.cells.cell_sums(np.isin(geometry.cells.vertices, vertices).astype(int)) > 0

    reentrant = touch(outline.vertices[boundary.is_corner & outline.reentrant])
    factors = np.minimum(1 + reentrant * scheme.epsilon**2 * scheme.lam * geometry.areas, 20)
    if boundary.component.element.k > 2:  # a constant Hessian would overshoot
        factors[touch(singular.vertices)] = 10
    return factors


def distance_weights(
    geometry: Geometry,
    metric: Metric,
    singular: SingularPoints,
    least_angle: float = 0.0,
) -> Array:
    """Return the w of each cell, ignoring the corners that stay below ``least_angle``."""
    chosen = singular.largest_angles > least_angle
    plain = chosen & (singular.angles > _PLAINLY_OBTUSE)
    # Weights use up the Cordes margin, so a corner that is obtuse only for some controls gets a
    # quarter of the reach. That is enough for the order.
    return np.minimum(
        relative_squared_distance(geometry, metric, singular.lifted(plain)),
        relative_squared_distance(geometry, metric, singular.lifted(chosen)) * 4**2,
    )


def relative_squared_distance(geometry: Geometry, metric: Metric, points: Array) -> Array:
    """Return each cell's squared distance from the nearest of some points ``(3, n)``.

    It is relative to the domain's size, and at most one. The third coordinate lifts a point out of
    the plane.
    """
    if not points.size:
        return np.ones(len(geometry.cells))
    lifted = np.vstack([metric.coordinates(points[:2]), points[2:]])
    centres = np.vstack([metric.coordinates(geometry.centroids), np.zeros(len(geometry.cells))])
    squares = KDTree(lifted.T).query(centres.T)[0] ** 2
    # A cell that is not convex may have its centroid at such a point.
    return np.minimum(1, np.maximum(squares, geometry.areas / 10) / _squared_reach(geometry))


def _squared_reach(geometry: Geometry) -> float:
    return float(geometry.areas.sum()) / 4
