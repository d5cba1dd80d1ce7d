"""Which cells to split, so that a mesh grows finer toward some points."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._arrays import Array, length, plain
from ..core.arcs import bulge, profiles, recognised_corners
from ..core.geometry import Geometry
from ..core.locate import Locator, nearest_on_segments
from ..core.outline import Outline, angle_between


def obtuse_corners(geometry: Geometry) -> Array:
    """Return the corners ``(2, n)`` whose inner angle is above 90°; arcs have none."""
    outline = Outline(geometry, geometry.units)
    edges = outline.units * outline.edges
    turns = angle_between(edges[:, outline.previous], edges)
    obtuse = (turns < np.radians(89)) | outline.reentrant
    return outline.points[:, recognised_corners(outline) & obtuse]


def checked_points(geometry: Geometry, given: ArrayLike) -> Array:
    """Check the points ``(2, n)``, and move those on the boundary's curve onto its edges."""
    points = plain(given, "the points", float)
    if points.ndim not in (1, 2) or len(points) != 2:
        raise ValueError(f"points must have the shape (2, n), not {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError("points must be finite.")
    points = points.reshape(2, -1)
    outline = Outline(geometry, geometry.units)
    x = (points / outline.units)[..., None]
    fractions, gaps = nearest_on_segments(x, outline.x[:, None], outline.edges[:, None])
    edge, rows = gaps.argmin(axis=1), np.arange(len(gaps))
    s, edges = fractions[rows, edge], outline.edges[:, edge]
    # A point on an arc lies beside the mesh, and one that was typed is rounded.
    height = bulge(profiles(outline, recognised_corners(outline))[:, edge], s[:, None])[:, 0]
    on_outline = gaps[rows, edge] <= (1.5 * np.abs(height) + 1e-3) * length(edges)
    points = np.where(on_outline, outline.points[:, edge] + s * edges * outline.units, points)
    Locator.of(geometry)(points)  # refuses a point outside
    return points


def cells_near(geometry: Geometry, points: Array, units: Array) -> Array:
    """Return a mask of the cells whose centroid is within their own diameter of a point.

    Lengths are measured in ``units`` ``(2,)`` along the axes.
    """
    scaled = Geometry(geometry.p / units[:, None], geometry.cells)
    distances = KDTree(points.T / units).query(scaled.centroids.T)[0]
    return distances < scaled.diameters
