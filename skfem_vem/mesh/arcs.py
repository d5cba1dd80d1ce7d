"""The curve for which the boundary of a mesh stands.

Between corners it is the smooth curve through the boundary vertices that is a cubic over each
edge. It coincides with the edges along straight sides.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Array, format_point, length
from .geometry import Geometry
from .mend import clusters
from .outline import Outline

# An octagon turns by 45°. A side that the mesh subdivides is more likely meant to be straight.
_ARC_TURN = np.radians(40)
_ARC_TURN_BETWEEN_SIDES = np.radians(25)
_FEWEST_ARC_VERTICES = 3


def recognised_corners(outline: Outline) -> Array:
    """Whether the vertex at the start of each edge is a corner, and not on a side or an arc.

    An arc is a run of at least three vertices at which the boundary turns gently.
    """
    if outline.straight.all():
        return ~outline.straight
    following = np.argsort(outline.previous)
    subdivided = outline.straight[outline.previous] & outline.straight[following]
    limit = np.where(subdivided, _ARC_TURN_BETWEEN_SIDES, _ARC_TURN)
    sharp = (np.abs(outline.turns) > limit) | outline.pinched
    linked = np.flatnonzero(~sharp & ~sharp[following])
    run = clusters(len(sharp), linked, following[linked])
    few = np.bincount(run, ~outline.straight)[run] < _FEWEST_ARC_VERTICES
    return sharp | (~outline.straight & few)


def chosen_corners(geometry: Geometry, outline: Outline, corners: Any) -> Array:
    """As :func:`recognised_corners`, from what a user gave; see :func:`skfem_vem.dirichlet`."""
    if corners is None:
        return recognised_corners(outline)
    if isinstance(corners, str):
        if corners != "all":
            raise ValueError(f"The only name that corners takes is 'all', not {corners!r}.")
        return ~outline.straight
    x = geometry.p[:, outline.vertices]
    if callable(corners):
        chosen = np.broadcast_to(np.asarray(corners(x), dtype=bool), x.shape[1:])
    elif np.ndim(corners) == 2:
        points = np.asarray(corners, dtype=float)
        if len(points) != 2:
            raise ValueError(f"Corner points must have shape (2, n), not {points.shape}.")
        gaps, nearest = KDTree(x.T).query(points.T)
        if (far := np.flatnonzero(gaps > 1e-6 * np.ptp(x, axis=1).max())).size:
            raise ValueError(f"The corner {format_point(points[:, far[0]])} is no boundary vertex.")
        chosen = np.isin(outline.vertices, outline.vertices[nearest])
    else:
        if (inner := np.setdiff1d(corners, outline.vertices)).size:
            raise ValueError(f"The corner {inner[0]} is not the index of a boundary vertex.")
        chosen = np.isin(outline.vertices, corners)
    if (sharp := np.flatnonzero(~chosen & (np.abs(outline.turns) > np.radians(61)))).size:
        raise ValueError(
            f"The boundary turns by {np.degrees(outline.turns[sharp[0]]):.0f}° at "
            f"{format_point(x[:, sharp[0]])}, too much for an arc. List it among the corners."
        )
    return (chosen & ~outline.straight) | outline.pinched


def end_slopes(outline: Outline, is_corner: Array) -> Array:
    """The slopes ``(2, nedges)`` of the curve over each edge, outward, at its start and end."""
    lengths = length(outline.edges)
    own = lengths / (lengths + lengths[outline.previous])
    # On an arc, the tangent of the circle through three vertices. On a side, where a short
    # edge's direction is mostly noise, that of the longer edge.
    leaving = outline.turns * np.where(outline.straight, 1 - own, own)
    following = np.argsort(outline.previous)
    start = np.tan(np.where(is_corner, 0, leaving))
    end = -np.tan(np.where(is_corner, 0, outline.turns - leaving))[following]
    # An arc that runs into a corner keeps its curvature.
    slopes = np.array(
        [np.where(is_corner, -end, start), np.where(is_corner[following], -start, end)]
    )
    return np.where(np.abs(slopes) > 1e-13, slopes, 0)


def bulge(slopes: Array, s: Array, derivative: int = 0) -> Array:
    """The curve's height ``(nedges, len(s))`` over edges of unit length, or a derivative of it."""
    shapes = np.polynomial.polynomial.polyder([[0, 0], [1, 0], [-2, -1], [1, 1]], derivative)
    return slopes.T @ np.polynomial.polynomial.polyval(s, shapes)
