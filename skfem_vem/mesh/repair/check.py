"""What makes a mesh invalid. Each check raises a ``MeshError`` that names the cause."""

import numpy as np

from ..._arrays import MOST_INDICES, Array, cross, format_point, length
from ..core.boxtree import BoxTree
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.geometry import Geometry, signed_areas
from ..core.locate import nearest_on_segments

#: The most vertices of one cell. Its work grows with their square, and its matrices with the cube.
MOST_VERTICES = 1000


def check_indices(cells: Connectivity, npoints: int) -> None:
    if len(cells) == 0:
        raise MeshError("The mesh has no cells.")
    if max(npoints, len(cells.vertices)) > MOST_INDICES:
        raise MeshError(f"The mesh has more than {MOST_INDICES:,} points or corners of cells.")
    if (few := np.flatnonzero(cells.sizes < 3)).size:
        raise MeshError(f"Cell {few[0]} has fewer than three vertices.")
    if (many := np.flatnonzero(cells.sizes > MOST_VERTICES)).size:
        raise MeshError(
            f"Cell {many[0]} has {cells.sizes[many[0]]} vertices; the limit is {MOST_VERTICES}."
        )
    if (bad := np.flatnonzero((cells.vertices < 0) | (cells.vertices >= npoints))).size:
        raise MeshError(
            f"Cell {cells.owner[bad[0]]} has the vertex index {cells.vertices[bad[0]]}, out of "
            f"range for {npoints} points (counting from 0)."
        )


def plane_points(p: Array, cells: Connectivity) -> Array:
    """Return x and y, after checking that the cells' points are finite and have the same z."""
    if p.ndim != 2 or p.shape[0] not in (2, 3) or p.shape == (3, 2):
        hint = " Pass its transpose." if p.ndim == 2 and p.shape[1] in (2, 3) else ""
        raise MeshError(f"The points must have shape (2, n), not {p.shape}.{hint}")
    check_indices(cells, p.shape[1])
    used = p[:, cells.vertices]
    # Areas and moments take up to the fourth power of a coordinate.
    if (bad := np.flatnonzero(~(np.abs(used) < 1e60).all(axis=0))).size:
        raise MeshError(
            f"Cell {cells.owner[bad[0]]} has a vertex that is NaN, infinite or beyond 1e60: "
            f"point {cells.vertices[bad[0]]} is {format_point(used[:, bad[0]])}."
        )
    if len(p) == 3:
        heights = np.abs(used[2] - used[2, 0])
        if heights.max() > 1e-8 * np.ptp(used[:2], axis=1).max() + 4 * np.spacing(abs(used[2, 0])):
            corner = heights.argmax()
            raise MeshError(
                f"The surface is not flat in the x-y plane: cell {cells.owner[corner]} has a "
                f"vertex at z = {used[2, corner]:.10g}, and cell 0 one at z = {used[2, 0]:.10g}."
            )
    return p[:2]


def extents(p: Array, cells: Connectivity) -> Array:
    """Return the length of the diagonal of each cell's bounding box."""
    xy = p[:, cells.vertices]
    upper = np.maximum.reduceat(xy, cells.starts, axis=1)
    return length(upper - np.minimum.reduceat(xy, cells.starts, axis=1))


def check_simple(p: Array, cells: Connectivity) -> None:
    """Check that every cell has an area, and that its edges meet only at common vertices."""
    if (few := np.flatnonzero(cells.sizes < 3)).size:
        raise MeshError(f"Cell {few[0]} has zero area: fewer than three distinct vertices.")
    size = extents(p, cells)
    rounding = np.maximum.reduceat(np.spacing(np.abs(p).max(axis=0))[cells.vertices], cells.starts)
    slack = 1e-14 * size + rounding + 1e-60
    empty = np.abs(signed_areas(p, cells)) <= slack * size
    crossed, touched = np.zeros((2, len(cells)), dtype=bool)
    for rows, corners in cells.by_size():
        n = corners.shape[1]
        if n == 3:  # any two edges of a triangle are neighbours
            continue
        start = p[:, cells.vertices[corners.T]]
        edge = np.roll(start, -1, axis=1) - start
        for shift in range(2, n):
            other, other_edge = np.roll(start, -shift, axis=1), np.roll(edge, -shift, axis=1)
            with np.errstate(invalid="ignore", divide="ignore"):
                gaps = nearest_on_segments(other, start, edge)[1]
            touched[rows] |= ~(gaps > slack[rows]).all(axis=0)
            if shift <= n // 2:
                crossing = segments_cross(start, edge, other, other_edge, slack[rows])
                crossed[rows] |= crossing.any(axis=0)
    if (bad := np.flatnonzero(empty | crossed | touched)).size:
        cell = bad[0]
        cause = "has zero area" if empty[cell] and not crossed[cell] else "intersects itself"
        raise MeshError(f"Cell {cell} {cause}.")


def segments_cross(a: Array, u: Array, b: Array, v: Array, slack: Array | float) -> Array:
    """Tell whether segments a + su and b + tv each pass more than ``slack`` through the other."""

    def straddles(start: Array, edge: Array, other: Array, other_edge: Array) -> Array:
        first = cross(edge, other - start)
        second = first + cross(edge, other_edge)
        return (first * second < 0) & (np.minimum(abs(first), abs(second)) > slack * length(edge))

    return straddles(a, u, b, v) & straddles(b, v, a, u)


def check_no_overlap(geometry: Geometry) -> None:
    """Check that no point lies in two cells.

    How many cells cover a point changes only across boundary edges. So it is enough that
    those do not cross, and that just inside each of them there is one cell alone.
    """
    p, cells = geometry.p, geometry.cells
    corners = cells.boundary_corners
    owner = cells.owner[corners]
    start, end = p[:, cells.vertices[corners]], p[:, cells.ends[corners]]
    edge = end - start
    thickness = (geometry.areas / extents(p, cells))[owner]
    scale = np.minimum(length(edge), thickness)

    def refuse(first: Array, second: Array) -> None:
        if first.size:
            low, high = sorted((first[0], second[0]))
            raise MeshError(f"Cells {low} and {high} overlap.")

    boxes = np.minimum(start, end), np.maximum(start, end)
    for i, j in BoxTree(*boxes).meeting(*boxes):
        slack = 1e-6 * np.minimum(scale[i], scale[j])
        crossing = segments_cross(start[:, i], edge[:, i], start[:, j], edge[:, j], slack)
        refuse(owner[i[crossing]], owner[j[crossing]])

    # The probe steps towards the centre of the edge's own sub-triangle, so it stays in its cell.
    triangles = p[:, geometry.triangles.T]
    facets = cells.find_facets(geometry.triangles, np.roll(geometry.triangles, -1, axis=1))
    triangle_of_facet = np.zeros(cells.facets.shape[1] + 1, dtype=int)
    triangle_of_facet[facets] = np.arange(len(facets))[:, None]
    middle = start + edge / 2
    own = triangle_of_facet[cells.corner_facets[corners]]
    step = 1e-3 * (triangles[..., own].mean(axis=1) - middle)
    probes, clearance = middle + step, cross(edge, step) / length(edge)
    for t, i in BoxTree(probes, probes).meeting(triangles.min(axis=1), triangles.max(axis=1)):
        sides = np.roll(triangles[..., t], -1, axis=1) - triangles[..., t]
        depth = (cross(sides, probes[:, None, i] - triangles[..., t]) / length(sides)).min(axis=0)
        twice = (depth > -1e-6 * clearance[i]) & (geometry.triangle_cells[t] != owner[i])
        refuse(owner[i[twice]], geometry.triangle_cells[t[twice]])
