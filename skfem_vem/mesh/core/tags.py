"""Named boundaries, carried from one numbering of the facets to another."""

from collections.abc import Callable, Mapping

import numpy as np
from skfem.generic_utils import OrientedBoundary

from ..._arrays import Array, ranges
from .connectivity import Connectivity


def as_vertex_pairs(
    cells: Connectivity, boundaries: Mapping[str, Array] | None
) -> tuple[dict[str, Array], frozenset[str]]:
    """Boundaries as vertex pairs with the inside on their left, and the names that are oriented."""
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
    """The inverse of :func:`as_vertex_pairs`. Pairs that are no edge are left out.

    ``parents`` gives, for each corner, the vertex pair of which its edge is a part;
    by default the edge's own ends.
    """
    if not pairs:
        return None
    first, second = (cells.vertices, cells.ends) if parents is None else parents
    inner = cells.facet_corners[0]
    among, boundaries = finder(np.array([first[inner], second[inner]])), {}
    for name, pair in pairs.items():
        facets = np.union1d(along := among(pair), among(pair[::-1])).astype(np.int32)
        far_side = ~np.isin(facets, along) & (cells.facet_corners[1, facets] >= 0)
        boundaries[name] = OrientedBoundary(facets, far_side) if name in oriented else facets
    return boundaries


def finder(edges: Array) -> Callable[[Array], Array]:
    """Takes vertex pairs ``(2, m)`` to the numbers of those directed ``edges`` that equal one."""
    keys = (edges[0].astype(np.int64) << 32) | edges[1]
    order = np.argsort(keys)
    keys = keys[order]

    def among(pairs: Array) -> Array:
        wanted = (pairs[0].astype(np.int64) << 32) | pairs[1].astype(np.int64)
        starts, ends = (np.searchsorted(keys, wanted, side) for side in ("left", "right"))
        return order[ranges(starts, ends - starts)]

    return among


def memberships(sets: Mapping[str, Array] | None, count: int) -> Array:
    """A number for each item, equal for those that are in the same named sets."""
    labels = np.zeros(count, dtype=int)
    for members in (sets or {}).values():
        labels *= 2
        labels[np.asarray(members)] += 1
        labels = np.unique(labels, return_inverse=True)[1]
    return labels
