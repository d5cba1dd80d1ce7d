"""The points of the boundary near which a solution is not smooth, even for smooth coefficients."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, cross, length
from ...assembly.boundary import Boundary
from ...element.metric import Metric
from ...mesh.core.outline import angle_between
from ..controls.sampling import samples
from ..problems.conditions import Periodic
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem
from .roughness import RoughPoints
from .sides import Sides

#: A corner is singular from this angle on.
_OBTUSE = np.radians(91)


@dataclass(frozen=True, eq=False)
class SingularPoints:
    """A solution may be singular at these points.

    They are obtuse corners, rough points of g, ends of conditions, and vertices of concave arcs.
    """

    x: Array  #: ``(2, n)``
    radii: Array  #: a concave arc's radius, as it acts as a rounded corner; else zero
    vertices: Array  #: for a convex corner its number in the mesh; else -1
    #: The angle in the metric, and the largest in coordinates in which some A is the identity.
    #: Both are π for all but convex corners.
    angles: Array
    largest_angles: Array
    jumps: Array  #: whether g jumps there

    def lifted(self, chosen: Array | slice = slice(None)) -> Array:
        """Return the positions and radii of the chosen points, as ``(3, n)``."""
        return np.vstack([self.x, self.radii])[:, chosen]


def singular_points(
    problem: Problem, sides: Sides, rough: RoughPoints, metric: Metric
) -> SingularPoints:
    boundary, outline = sides.whole, sides.whole.outline
    convex = boundary.is_corner & ~outline.reentrant & ~outline.pinched
    concave = ~boundary.is_corner & ~outline.straight & (outline.turns < 0)
    chords = length(outline.x[:, outline.beyond] - outline.x[:, outline.first])
    radii = (chords + chords[outline.previous]) / np.where(concave, -2 * outline.turns, np.inf)
    edges = metric.coordinates(outline.units * outline.edges)
    angles = np.where(convex, angle_between(edges, -edges[:, outline.previous]), np.pi)
    if isinstance(problem, MongeAmpereProblem):  # its A has every shape
        angles[:] = np.pi
    largest = angles.copy()
    if not isinstance(problem, MongeAmpereProblem) and convex.any():
        largest[convex] = _largest_angles(problem, boundary, np.flatnonzero(convex))
    chosen = concave | (boundary.is_corner & (largest > _OBTUSE))
    chosen &= ~np.isin(outline.vertices, sides.part(Periodic).ends)
    # A reflection that is oblique for A can make any corner singular, as can two conditions.
    mixed = np.isin(outline.vertices, sides.junctions)
    mixed |= boundary.is_corner & np.isin(outline.vertices, _oblique_ends(sides))
    chosen, convex = chosen | mixed, convex & ~mixed
    angles[mixed] = largest[mixed] = np.pi

    def joined(at_vertices: Array, at_rough_points: float) -> Array:
        return np.concatenate([at_vertices[chosen], np.full(len(rough.jumps), at_rough_points)])

    return SingularPoints(
        np.hstack([outline.points[:, chosen], rough.x]),
        joined(radii, 0),
        joined(np.where(convex, outline.vertices, -1), -1),
        joined(angles, np.pi),
        joined(largest, np.pi),
        np.concatenate([np.zeros(chosen.sum(), dtype=bool), rough.jumps]),
    )


def _oblique_ends(sides: Sides) -> Array:
    directions = [getattr(condition, "direction", None) for condition in sides.conditions]
    return sides.whole.ends[:, np.array([d is not None for d in directions])[sides.choice]]


def _largest_angles(problem: Problem, boundary: Boundary, corners: Array) -> Array:
    outline, angles = boundary.outline, np.zeros(len(corners))
    edges = outline.units * outline.edges
    ahead, behind = edges[:, corners], -edges[:, outline.previous[corners]]
    for sample in samples(problem, beside_corners(boundary, corners), 2**20):
        xx, xy, yy = sample.diffusion
        a, b = ahead[:, sample.points], behind[:, sample.points]
        along = yy * a[0] * b[0] - xy * (a[0] * b[1] + a[1] * b[0]) + xx * a[1] * b[1]
        across = np.sqrt(np.maximum(xx * yy - xy * xy, 0)) * cross(a, b)
        np.maximum.at(angles, sample.points, np.arctan2(across, along))
    return angles


def beside_corners(boundary: Boundary, corners: Array) -> Array:
    """Return points at which to evaluate A, which may be undefined at the corners themselves."""
    outline, geometry = boundary.outline, boundary.geometry
    inside = geometry.inner_points[:, geometry.cells.owner[outline.corners[corners]]]
    return outline.points[:, corners] + 1e-3 * (inside - outline.points[:, corners])
