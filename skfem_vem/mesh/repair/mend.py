"""The merging of points that were meant to be one."""

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array, clusters, leaders, length
from ..core.connectivity import Connectivity
from ..core.geometry import signed_areas
from .check import extents


def thicknesses(p: Array, cells: Connectivity) -> Array:
    """Return each cell's area over its extent, which for a long cell is about its width.

    Tolerances are relative to this length.
    """
    return np.abs(signed_areas(p, cells)) / np.maximum(extents(p, cells), np.finfo(float).tiny)


def merged_points(p: Array, cells: Connectivity, tolerance: float, only_edges: bool) -> Array:
    """Return the representative of each point, once near points are merged."""
    radius = np.full(p.shape[1], np.inf)
    np.minimum.at(radius, cells.vertices, tolerance * thicknesses(p, cells)[cells.owner])
    if tolerance > 0:
        radius += 4 * np.spacing(np.abs(p).max(axis=0))
    first, second = cells.vertices, cells.ends
    if not only_edges:
        first, second = np.hstack([[first, second], _near_pairs(p, radius)])
    near = length(p[:, first] - p[:, second]) <= np.minimum(radius[first], radius[second])
    return joined(p, first[near], second[near])


def joined(p: Array, first: Array, second: Array) -> Array:
    """Return the representative of each point, once the given pairs are merged."""
    labels = clusters(p.shape[1], first, second)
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
