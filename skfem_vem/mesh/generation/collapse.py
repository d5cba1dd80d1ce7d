"""Remove the short edges of a generated mesh without changing its domain."""

import numpy as np

from ..._arrays import Array, length
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.geometry import Geometry, signed_areas
from ..repair.check import check_no_overlap, check_simple

#: How often collapsing is tried, each time with half the ratio, before the mesh is left as it is.
_ATTEMPTS = 6


def without_short_edges(geometry: Geometry, fixed: Array, ratio: float) -> Geometry:
    """Collapse edges below ``ratio`` times the root of their cells' area, but keep all points.

    The vertices ``fixed`` stay, and other boundary vertices stay on the boundary.
    """
    for _ in range(_ATTEMPTS):
        try:
            result = geometry
            while (collapsed := _collapse_once(result, fixed, ratio)) is not None:
                result = collapsed
            check_simple(result.p, result.cells)
            check_no_overlap(result)
            return result
        except MeshError:  # a move tangled a cell; shorter moves may not
            ratio /= 2
    return geometry


def _collapse_once(geometry: Geometry, fixed: Array, ratio: float) -> Geometry | None:
    p, cells = geometry.p.copy(), geometry.cells
    (a, b), (inner, outer) = cells.facets, cells.facet_cells
    # The end of higher rank stays: 0 is an inner vertex, 1 one on the boundary, 2 a fixed one.
    rank = np.zeros(p.shape[1], dtype=int)
    rank[cells.vertices[cells.boundary_corners]] = 1
    rank[fixed] = 2
    neighbour = np.where(outer < 0, inner, outer)
    room = np.sqrt(np.minimum(geometry.areas[inner], geometry.areas[neighbour]))
    shortness = length(p[:, a] - p[:, b]) / room
    allowed = np.minimum(rank[a], rank[b]) < np.where(outer < 0, 2, 1)
    allowed &= np.minimum(cells.sizes[inner], cells.sizes[neighbour]) > 3
    candidates = np.flatnonzero(allowed & (shortness < ratio))
    if not candidates.size:
        return None

    # Each vertex and each cell gives up only its shortest edge in one round.
    candidates = candidates[np.argsort(shortness[candidates], kind="stable")]
    claims = np.array([a, b, p.shape[1] + inner, p.shape[1] + neighbour])[:, candidates]
    turn = np.tile(np.arange(len(candidates)), (4, 1))
    earliest = np.full(p.shape[1] + len(cells), len(candidates))
    np.minimum.at(earliest, claims, turn)
    chosen = candidates[(earliest[claims] == turn).all(axis=0)]
    a, b = a[chosen], b[chosen]
    stays, goes = np.where(rank[a] >= rank[b], [a, b], [b, a])
    p[:, stays] += (rank[a] == rank[b]) * (p[:, goes] - p[:, stays]) / 2
    target = np.arange(p.shape[1])
    target[goes] = stays

    cells = Connectivity(target[cells.vertices], cells.sizes)
    cells = cells.keeping(cells.vertices != cells.ends)
    if (signed_areas(p, cells) <= 0).any():
        raise MeshError("A cell turned over.")
    return Geometry(p, cells)
