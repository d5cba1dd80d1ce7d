"""Named boundaries, carried from one numbering of the facets to another."""

from collections.abc import Callable, Mapping

import numpy as np
from skfem.generic_utils import OrientedBoundary

from ..._arrays import Array, ranges
from .connectivity import Connectivity


def as_vertex_pairs(
    cells: Connectivity, boundaries: Mapping[str, Array] | None
) -> tuple[dict[str, Array], frozenset[str]]:
    """Return named boundaries as vertex pairs, and the names of the oriented ones.

    The inside lies on the left of each pair.
    """
    pairs, oriented = {}, set()
    for name, facets in (boundaries or {}).items():
        if isinstance(facets, OrientedBoundary):
            oriented.add(name)
        side, facets = getattr(facets, "ori", 0), np.asarray(facets, dtype=int)
        corners = cells.facet_corners[0, facets]
        pair = np.array([cells.vertices[corners], cells.ends[corners]])
        pairs[name] = np.where(side == 1, pair[::-1], pair)
    return pairs, frozenset(oriented)


def as_facets(
    cells: Connectivity,
    pairs: Mapping[str, Array],
    oriented: frozenset[str],
    parents: Array | None = None,
) -> dict[str, Array] | None:
    """Undo :func:`as_vertex_pairs`, leaving out the pairs that are not edges.

    ``parents`` gives, for each corner, the vertex pair of which its edge is a part;
    by default the edge's own ends.
    """
    if not pairs:
        return None
    first, second = (cells.vertices, cells.ends) if parents is None else parents
    inner = cells.facet_corners[0]
    among = edge_finder(np.array([first[inner], second[inner]]))
    boundaries = {}
    for name, pair in pairs.items():
        along = among(pair)
        facets = np.union1d(along, among(pair[::-1])).astype(np.int32)
        far_side = ~np.isin(facets, along) & (cells.facet_corners[1, facets] >= 0)
        boundaries[name] = OrientedBoundary(facets, far_side) if name in oriented else facets
    return boundaries


def edge_finder(edges: Array) -> Callable[[Array], Array]:
    """Return a function that finds vertex pairs ``(2, m)`` among the directed ``edges``.

    The function returns the indices of all edges that equal one of the pairs.
    """
    keys = (edges[0].astype(np.int64) << 32) | edges[1]
    order = np.argsort(keys)
    keys = keys[order]

    def among(pairs: Array) -> Array:
        wanted = (pairs[0].astype(np.int64) << 32) | pairs[1].astype(np.int64)
        starts, ends = (np.searchsorted(keys, wanted, side) for side in ("left", "right"))
        return order[ranges(starts, ends - starts)]

    return among


def memberships(sets: Mapping[str, Array] | None, count: int) -> Array:
    """Label the items, so that those in exactly the same named sets get the same label."""
    labels = np.zeros(count, dtype=int)
    for members in (sets or {}).values():
        labels *= 2
        labels[np.asarray(members)] += 1
        labels = np.unique(labels, return_inverse=True)[1]
    return labels
