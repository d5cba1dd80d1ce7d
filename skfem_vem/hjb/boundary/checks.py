"""Warnings about the domain and the boundary values."""

import numpy as np
from scipy.spatial import ConvexHull

from ..._arrays import format_point
from ..._warnings import warn
from ...assembly.boundary import Boundary
from ...mesh.core.geometry import Geometry
from ...mesh.core.outline import Outline
from ..controls.cordes import CordesWarning
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem


def check_boundary(problem: Problem, boundary: Boundary, corners: bool = True) -> None:
    if corners:
        boundary.warn_of_blunt_corners(CordesWarning)
    if (x := boundary.jump()) is not None:
        warn(
            f"g jumps near {format_point(x)}, so the solution is not in H² and the result may be "
            "far off. Smooth the jump over a few edges.",
            CordesWarning,
        )
    if isinstance(problem, MongeAmpereProblem):
        _check_convex_data(boundary)


def warn_unless_convex(geometry: Geometry) -> None:
    outline = Outline(geometry)
    x = outline.x
    size = np.ptp(x, axis=1).max()
    hull = ConvexHull((x - x[:, :1]).T / size).volume * size**2
    if outline.turns.min() < -np.radians(5) or hull > 1.002 * geometry.areas.sum():
        warn(
            f"The domain is not convex near {format_point(x[:, outline.turns.argmin()])}. The "
            "solution may lie outside H², and the scheme then converges to another function.",
            CordesWarning,
        )


def _check_convex_data(boundary: Boundary) -> None:
    middle = np.array([0.5])
    bend, size = boundary.g_derivative(middle, 2)[:, 0], np.abs(boundary.g(middle)).max()
    concave = (bend * boundary.lengths**2 < -1e-9 * size) & (
        np.abs(boundary.height(middle)[:, 0]) < 1e-6 * boundary.lengths
    )
    if concave.any():
        where = format_point(boundary.points(middle)[:, concave.argmax(), 0])
        warn(f"g is concave along the side at {where}, so no convex function has these values.")
