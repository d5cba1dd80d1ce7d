"""The smooth curve that the boundary of a mesh approximates.

Between corners it is the smooth curve through the vertices at which the boundary turns, and a
cubic over each side. Along the straight sides of a polygon it is the boundary itself.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._arrays import Array, clusters, dot, format_point, length, plain
from .outline import Outline, angle_between

#: Vertex indices, points ``(2, n)``, a test of ``x``, ``"all"``, or ``None`` to recognise them.
Corners = ArrayLike | Callable[[Array], Array] | None

#: The largest turn at a vertex of an arc. It is below the 45° of an octagon, which has corners.
_ARC_TURN = np.radians(40)
#: The same limit between two sides that the mesh subdivides, which are more likely straight.
_ARC_TURN_BETWEEN_SIDES = np.radians(25)
_FEWEST_ARC_VERTICES = 3
#: A smaller turn is put down to imprecise coordinates: as a corner it would change the solution.
_NO_TURN = np.radians(1)
#: Even where the user lists the corners, a sharper turn than this cannot be part of an arc.
_LARGEST_CHOSEN_ARC_TURN = np.radians(61)
#: A side this many times as long as the chords of an arc beside it is a straight line.
_LINE_FACTOR = 4.5


def recognised_corners(outline: Outline) -> Array:
    """Return a mask of the edges that start at a corner, not within a side or an arc.

    An arc is a run of at least three vertices at which the boundary turns gently.
    """
    following = outline.following
    subdivided = outline.straight[outline.previous] & outline.straight[following]
    limit = np.where(subdivided, _ARC_TURN_BETWEEN_SIDES, _ARC_TURN)
    sharp = (np.abs(outline.turns) > limit) | outline.pinched
    linked = np.flatnonzero(~sharp & ~sharp[following])
    run = clusters(len(sharp), linked, following[linked])
    few = np.bincount(run, ~outline.straight)[run] < _FEWEST_ARC_VERTICES
    return sharp | (few & ~outline.straight & (np.abs(outline.turns) > _NO_TURN))


def chosen_corners(outline: Outline, corners: Corners) -> Array:
    """Return a mask as :func:`recognised_corners` does, for the corners that a user gave.

    See :func:`skfem_vem.dirichlet` for the forms that ``corners`` may take.
    """
    if corners is None:
        return recognised_corners(outline)
    if isinstance(corners, str):
        if corners != "all":
            raise ValueError(f"The only name that corners takes is 'all', not {corners!r}.")
        return ~outline.straight
    x = outline.points
    if callable(corners):
        chosen = np.broadcast_to(plain(corners(x), "corners", bool), x.shape[1:])
    elif np.ndim(corners) == 2:
        points = plain(corners, "corners", float)
        if len(points) != 2:
            raise ValueError(f"Corner points must have shape (2, n), not {points.shape}.")
        gaps, nearest = KDTree(x.T).query(points.T)
        if (far := np.flatnonzero(gaps > 1e-6 * np.ptp(x, axis=1).max())).size:
            raise ValueError(f"The corner {format_point(points[:, far[0]])} is no boundary vertex.")
        chosen = np.isin(outline.vertices, outline.vertices[nearest])
    else:
        corners = plain(sorted(corners) if isinstance(corners, set) else corners, "corners")
        if corners.dtype == bool:
            corners = np.intersect1d(np.flatnonzero(corners), outline.vertices)
        if (inner := np.setdiff1d(corners, outline.vertices)).size:
            raise ValueError(f"The corner {inner[0]} is not the index of a boundary vertex.")
        chosen = np.isin(outline.vertices, corners)
    if (sharp := np.flatnonzero(~chosen & (np.abs(outline.turns) > _LARGEST_CHOSEN_ARC_TURN))).size:
        raise ValueError(
            f"The boundary turns by {np.degrees(outline.turns[sharp[0]]):.0f}° at "
            f"{format_point(x[:, sharp[0]])}, too much for an arc. List it among the corners."
        )
    return (chosen & ~outline.straight) | outline.pinched


def profiles(outline: Outline, is_corner: Array) -> Array:
    """Return the Hermite data ``(4, nedges)`` of the curve over each edge, for :func:`bulge`.

    The rows are the curve's outward height at the edge's start and end, divided by the edge's
    length, and then its slope at those two points.
    """
    start = outline.x[:, outline.first]
    chords = outline.x[:, outline.beyond] - start
    over_sides = np.zeros((4, len(is_corner)))
    over_sides[2:] = np.tan(_angles_to_sides(outline, is_corner, chords))
    tilt = angle_between(chords, outline.edges)
    heights, slopes = [], []
    for x in (outline.x, outline.x[:, outline.following]):
        s = (dot(x - start, chords) / dot(chords, chords)).clip(0, 1)[:, None]
        heights.append(bulge(over_sides, s)[:, 0] * length(chords) / length(outline.edges))
        slopes.append(np.tan(np.arctan(bulge(over_sides, s, 1)[:, 0]) + tilt))
    result = np.array([*heights, *slopes])
    return np.where(np.abs(result) > 1e-13, result, 0)


def _angles_to_sides(outline: Outline, is_corner: Array, chords: Array) -> Array:
    """Return the outward angles between each edge's side and the curve, at the side's ends."""
    here, after = outline.first, outline.beyond
    before = outline.first[outline.previous[here]]
    corner = is_corner[here]
    a, b = length(chords)[before], length(chords)
    turn = np.where(corner, 0, angle_between(chords[:, before], chords))

    # The tangent of the circle through three vertices, corrected for the change of curvature.
    # Of the two estimates of that change the smaller is safe where the curvature jumps.
    leaving = np.arctan2(b * np.sin(turn), a + b * np.cos(turn))
    curvature, offset = 2 * np.sin(leaving) / b, (b - a) / 3
    ahead = (curvature[after] - curvature) / (b + offset[after] - offset)
    change = np.median([ahead, ahead[before], 0 * ahead], axis=0)
    leaving += np.where(corner | corner[after] | corner[before], 0, change * a * b / 6)

    is_line = ~corner & (b > _LINE_FACTOR * np.maximum(a, a[before]))
    is_line |= ~corner[after] & (b > _LINE_FACTOR * np.maximum(b[after], b[after][after]))
    leaving = np.where(is_line, 0, np.where(is_line[before], turn, leaving))
    start, end = leaving, np.where(is_line, 0, (leaving - turn)[after])
    # An arc that runs into a corner keeps its curvature.
    return np.array([np.where(corner, -end, start), np.where(corner[after], -start, end)])


def bulge(profiles: Array, s: Array, derivative: int = 0) -> Array:
    """Evaluate the cubics of :func:`profiles`, or a derivative, at fractions ``s`` of the edges.

    ``s`` is either shared by all edges or has a row for each.
    """
    hermite = [[1, 0, 0, 0], [0, 0, 1, 0], [-3, 3, -2, -1], [2, -2, 1, 1]]
    series = np.polynomial.polynomial.polyder(hermite, derivative) @ profiles
    return np.polynomial.polynomial.polyval(s, series[..., None], tensor=False) + 0 * s
