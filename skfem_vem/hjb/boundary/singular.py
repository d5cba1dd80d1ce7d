"""The points of the boundary near which a solution is not smooth, even for smooth coefficients."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, cross, length
from ...assembly.boundary import Boundary
from ..controls.sampling import samples
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem
from .roughness import RoughPoints, rough_points

#: A corner is singular from this much above a right angle.
_MARGIN = np.radians(1)


@dataclass(frozen=True, eq=False)
class SingularPoints:
    corners: Array  #: ``(2, n)``, those that are obtuse for some control
    angles: Array  #: the most that they are
    #: ``(3, n)``: vertices of concave arcs, which are rounded corners, and their radii.
    arcs: Array
    rough: RoughPoints

    def lifted(self, least_angle: float = 0.0) -> Array:
        """``(3, n)``: positions and radii, without the corners below an angle."""
        sharp = np.hstack([self.corners[:, self.angles > least_angle], self.rough.x])
        return np.hstack([np.vstack([sharp, np.zeros(sharp.shape[1])]), self.arcs])


def singular_points(problem: Problem, boundary: Boundary) -> SingularPoints:
    outline = boundary.outline
    concave = ~boundary.is_corner & ~outline.straight & (outline.turns < 0)
    sides = length(outline.x[:, outline.beyond] - outline.x[:, outline.first])
    radii = (sides + sides[outline.previous])[concave] / (-2 * outline.turns[concave])
    arcs = np.vstack([outline.points[:, concave], radii])
    angles = _angles(problem, boundary)
    obtuse = angles > np.pi / 2 + _MARGIN
    return SingularPoints(outline.points[:, obtuse], angles[obtuse], arcs, rough_points(boundary))


def _angles(problem: Problem, boundary: Boundary) -> Array:
    """Each corner's largest angle, up to π, in coordinates in which some A is the identity."""
    outline = boundary.outline
    # The A of a Monge–Ampère problem has every shape.
    flat = outline.reentrant | outline.pinched | isinstance(problem, MongeAmpereProblem)
    angles = np.pi * (boundary.is_corner & flat)
    if (corners := np.flatnonzero(boundary.is_corner & ~flat)).size:
        edges = outline.units * outline.edges
        for sample in samples(problem, beside_corners(boundary, corners), 2**20):
            (xx, xy, yy), at = sample.diffusion, corners[sample.points]
            a, b = edges[:, at], -edges[:, outline.previous[at]]
            along = yy * a[0] * b[0] - xy * (a[0] * b[1] + a[1] * b[0]) + xx * a[1] * b[1]
            np.maximum.at(angles, at, np.arctan2(np.sqrt(xx * yy - xy * xy) * cross(a, b), along))
    return angles


def beside_corners(boundary: Boundary, corners: Array) -> Array:
    """Points at which to look at A, which may be undefined at the corners themselves."""
    outline, geometry = boundary.outline, boundary.geometry
    inside = geometry.inner_points[:, geometry.cells.owner[outline.corners[corners]]]
    return outline.points[:, corners] + 1e-3 * (inside - outline.points[:, corners])
