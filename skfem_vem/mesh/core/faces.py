"""Turn directed edges into the closed loops that they form."""

import numpy as np

from ..._arrays import Array, clusters
from .connectivity import Connectivity


def loops(following: Array) -> tuple[Array, Array]:
    """Return the cycles of a permutation: their members end to end, and their lengths.

    Each cycle starts at its lowest member, and the cycles are in the order of those.
    """
    members = np.arange(len(following))
    labels = clusters(len(following), members, following)
    first = np.unique(labels, return_index=True)[1][labels]
    # Pointer doubling finds every member's distance from the end of its cycle.
    last = following == first
    ahead, distance = np.where(last, members, following), (~last).astype(int)
    while (ahead[ahead] != ahead).any():
        ahead, distance = ahead[ahead], distance + distance[ahead]
    return np.lexsort((-distance, first)), np.unique(first, return_counts=True)[1]


def trace(p: Array, start: Array, end: Array, owner: Array) -> tuple[Connectivity, Array]:
    """Join each owner's directed edges, which have it on their left, into loops.

    Returns the loops, and for each of their corners the edge that it came from.
    """
    arriving, leaving = (owner << 32) | end, (owner << 32) | start
    away = p[:, np.concatenate([end, start])] - p[:, np.concatenate([start, end])]
    # Around a vertex an owner's edges leave and arrive in turn. Each arriving edge goes on
    # with the leaving one just clockwise of it, so loops that touch there stay apart.
    keys = np.concatenate([leaving, arriving])
    leaves = np.arange(len(keys)) < len(start)
    order = np.lexsort((leaves, np.arctan2(away[1], away[0]), keys))
    bounds = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    clockwise = np.arange(len(keys)) - 1
    clockwise[bounds[:-1]] = bounds[1:] - 1
    following = np.empty(len(start), dtype=int)
    arrivals = ~leaves[order]
    following[order[arrivals] - len(start)] = order[clockwise[arrivals]] % len(start)
    edges, sizes = loops(following)
    by_owner = np.argsort(owner[edges[np.cumsum(sizes) - sizes]], kind="stable")
    ordered = Connectivity(edges, sizes).subset(by_owner)
    return Connectivity(start[ordered.vertices], ordered.sizes), ordered.vertices


def join(p: Array, cells: Connectivity, label: Array) -> tuple[Connectivity, Array, Array]:
    """Merge the cells that have equal labels.

    Returns the loops that bound the unions, the old corner of each new one, and each loop's label.
    """
    inner, outer = cells.facet_cells
    dissolved = (outer >= 0) & (label[inner] == label[outer])
    corners = np.flatnonzero(~dissolved[cells.corner_facets])
    owner = label[cells.owner[corners]]
    outlines, edges = trace(p, cells.vertices[corners], cells.ends[corners], owner)
    return outlines, corners[edges], owner[edges[outlines.starts]]


def faulty_owners(outlines: Connectivity, owner: Array) -> Array:
    """Tell for each loop whether its owner has a second loop, or it visits a vertex twice."""
    visits = np.sort((outlines.owner << 32) | outlines.vertices)
    faulty = np.bincount(owner)[owner] > 1
    faulty[visits[1:][visits[1:] == visits[:-1]] >> 32] = True
    return faulty
