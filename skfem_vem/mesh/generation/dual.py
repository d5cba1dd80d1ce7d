"""The dual of a mesh: one cell around each of its vertices."""

import numpy as np

from ..._arrays import Array, cross
from ..core.faces import trace
from ..core.geometry import Geometry
from ..core.outline import Outline


def dual(geometry: Geometry, marks: Array) -> tuple[Geometry, Array]:
    """Join the centroids of neighbouring cells, and those at the boundary to its midpoints.

    A boundary vertex is kept if it is a corner or if ``marks``, one for each facet, changes
    there. Also returns, for each corner, the old vertex pair along which its edge lies, or -1.
    """
    p, cells = geometry.p, geometry.cells
    centre, middle = p.shape[1], p.shape[1] + len(cells)
    points = np.hstack([p, geometry.centroids, p[:, cells.facets].mean(axis=1)])
    first, second = cells.facet_corners
    a, b = cells.vertices[first], cells.ends[first]
    left, right = centre + cells.owner[first], centre + cells.owner[second]
    midpoints = middle + np.arange(len(first))
    outer = second < 0

    # Where the segment between two centroids would miss their facet, it bends at the midpoint.
    link = points[:, left] - points[:, right]
    reach = [cross(link, p[:, end] - points[:, right]) for end in (a, b)]
    direct = ~outer & (np.minimum(reach[0], -reach[1]) > 0.05 * (reach[0] - reach[1]))
    bent = ~outer & ~direct
    links = np.hstack(
        [
            np.array([right, left, a, b])[:, direct],
            np.array([midpoints, left, a, b])[:, ~direct],
            np.array([right, midpoints, a, b])[:, bent],
        ]
    )
    unnamed = np.full((2, 2 * links.shape[1]), -1)
    start, end, owner, *parents = np.hstack(
        [
            np.vstack([np.hstack([links[[0, 1, 2]], links[[1, 0, 3]]]), unnamed]),
            np.array([a, midpoints, a, a, b])[:, outer],
            np.array([midpoints, b, b, a, b])[:, outer],
        ]
    )
    loops, edges = trace(points, start, end, owner)

    outline = Outline(geometry)
    mark = marks[cells.corner_facets[outline.corners]]
    redundant = outline.vertices[outline.straight & (mark == mark[outline.previous])]
    kept = ~np.isin(loops.vertices, redundant)
    return Geometry(points, loops.keeping(kept)).compact(), np.array(parents)[:, edges[kept]]
