"""Which cells to split, so that a mesh grows finer toward some points."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._arrays import Array, format_point, length
from ..core.arcs import recognised_corners
from ..core.geometry import Geometry
from ..core.locate import Locator
from ..core.outline import Outline, angle_between


def obtuse_corners(geometry: Geometry) -> Array:
    """The corners ``(2, n)`` above 90°; arcs have none."""
    outline = Outline(geometry, geometry.units)
    edges = outline.units * outline.edges
    turns = angle_between(edges[:, outline.previous], edges)
    obtuse = (turns < np.radians(89)) | outline.reentrant
    return outline.points[:, recognised_corners(outline) & obtuse]


def checked_points(geometry: Geometry, given: ArrayLike) -> Array:
    points = np.asarray(given, dtype=float)
    if points.ndim not in (1, 2) or len(points) != 2 or not np.isfinite(points).all():
        raise ValueError(f"points must be finite and have the shape (2, n), not {points.shape}.")
    points = points.reshape(2, -1)
    if points.size:
        # A point on an arc lies a little outside the mesh.
        cells = Locator.of(geometry)(points, anywhere=True)
        far = length(points - geometry.centroids[:, cells]) > geometry.diameters[cells]
        if far.any():
            raise ValueError(
                f"The point {format_point(points[:, far.argmax()])} lies outside the mesh."
            )
    return points


def cells_near(geometry: Geometry, points: Array, units: Array) -> Array:
    """Those within their own diameter of a point, measured in ``units`` ``(2,)`` along the axes."""
    scaled = Geometry(geometry.p / units[:, None], geometry.cells)
    distances = KDTree(points.T / units).query(scaled.centroids.T)[0]
    return distances < scaled.diameters
