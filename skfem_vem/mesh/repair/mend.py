"""The harmless faults of real meshes, and their cures."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array, clusters, dot, format_point, leaders, length
from ..core.boxtree import BoxTree
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.geometry import signed_areas
from ..core.locate import nearest_on_segments
from .check import extents

#: A hanging node printed with six digits misses its edge by more than duplicates differ.
_SEAM_FACTOR = 100


def thicknesses(p: Array, cells: Connectivity) -> Array:
    """The length to which tolerances relate: for a long cell, about its width."""
    return np.abs(signed_areas(p, cells)) / np.maximum(extents(p, cells), np.finfo(float).tiny)


def merged_points(p: Array, cells: Connectivity, tolerance: float, only_edges: bool) -> Array:
    """For each point, the one that stands for it once near points are joined."""
    radius = np.full(p.shape[1], np.inf)
    np.minimum.at(radius, cells.vertices, tolerance * thicknesses(p, cells)[cells.owner])
    if tolerance > 0:
        radius += 4 * np.spacing(np.abs(p).max(axis=0))
    first, second = cells.vertices, cells.ends
    if not only_edges:
        first, second = np.hstack([[first, second], _near_pairs(p, radius)])
    near = length(p[:, first] - p[:, second]) <= np.minimum(radius[first], radius[second])
    labels = clusters(p.shape[1], first[near], second[near])
    # Keeping the outermost point of a cluster keeps the corners and sides of the domain.
    return leaders(labels, length(p - p.mean(axis=1, keepdims=True)))


def _near_pairs(p: Array, radius: Array) -> Array:
    # Equal points go first: a search tree takes quadratic time on many copies of one point.
    _, distinct, copies = np.unique(p[0] + 1j * p[1], return_index=True, return_inverse=True)
    pairs = [np.array([np.arange(p.shape[1]), distinct[copies]])]
    if len(distinct) > 1:
        tree = KDTree(p[:, distinct].T)
        crowded = distinct[tree.query(tree.data, k=[2])[0][:, 0] <= radius[distinct]]
        count = min(8, len(distinct))
        neighbours = tree.query(p[:, crowded].T, k=count)[1]
        pairs.append(np.array([np.repeat(crowded, count), distinct[neighbours].ravel()]))
    return np.hstack(pairs)


def _facing_edges(
    p: Array, cells: Connectivity, tolerance: float
) -> Iterator[tuple[Array, Array, Array]]:
    """Boundary corners whose edges run against each other, and the gap that counts as closed."""
    corners = cells.boundary_corners
    start, end = p[:, cells.vertices[corners]], p[:, cells.ends[corners]]
    tangent = (end - start) / length(end - start)
    gap = _SEAM_FACTOR * tolerance * thicknesses(p, cells)[cells.owner[corners]]
    gap += 4 * np.spacing(np.abs(start).max(axis=0))
    boxes = np.minimum(start, end) - gap, np.maximum(start, end) + gap
    for i, j in BoxTree(*boxes).meeting(*boxes):
        facing = dot(tangent[:, i], tangent[:, j]) < -0.99
        facing &= cells.owner[corners[i]] != cells.owner[corners[j]]
        i, j = i[facing], j[facing]
        yield corners[i], corners[j], np.minimum(gap[i], gap[j])


def _position(p: Array, cells: Connectivity, corners: Array, x: Array) -> tuple[Array, Array]:
    start = p[:, cells.vertices[corners]]
    return nearest_on_segments(x, start, p[:, cells.ends[corners]] - start)


def hanging_nodes(p: Array, cells: Connectivity, tolerance: float) -> tuple[Array, Array, Array]:
    """Corners whose edge passes through a neighbour's vertex, the vertices, and how far along."""
    found = [np.empty((2, 0), dtype=int)]
    for edges, others, gap in _facing_edges(p, cells, tolerance):
        for vertices in (cells.vertices[others], cells.ends[others]):
            _, distance = _position(p, cells, edges, p[:, vertices])
            clear = np.minimum(
                length(p[:, vertices] - p[:, cells.vertices[edges]]),
                length(p[:, vertices] - p[:, cells.ends[edges]]),
            )
            hangs = (distance <= gap) & (clear > 2 * distance)
            found.append(np.array([edges[hangs], vertices[hangs]]))
    corners, vertices = np.unique(np.hstack(found), axis=1)
    return corners, vertices, _position(p, cells, corners, p[:, vertices])[0]


def check_no_crack(p: Array, cells: Connectivity, tolerance: float) -> None:
    """A seam left open would act as a boundary in the middle of the domain."""
    for edges, others, gap in _facing_edges(p, cells, tolerance):
        middle = (p[:, cells.vertices[others]] + p[:, cells.ends[others]]) / 2
        fraction, distance = _position(p, cells, edges, middle)
        if (open_ := np.flatnonzero((distance <= gap) & (fraction > 0) & (fraction < 1))).size:
            k = open_[0]
            raise MeshError(
                f"Cells {cells.owner[edges[k]]} and {cells.owner[others[k]]} are only "
                f"{distance[k]:.1e} apart at {format_point(middle[:, k])}, but share no edge. Pass "
                "a larger tolerance to join them, or keep_slits=True to leave them apart."
            )
