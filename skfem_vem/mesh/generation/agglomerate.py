"""Join the cells of a fine mesh into fewer, larger polygons."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from ..._arrays import Array, clusters, leaders, length
from ..core.connectivity import Connectivity
from ..core.faces import faulty_owners, join
from ..core.geometry import Geometry
from .families import count

#: How often each seed moves to the middle of its cluster, as in Lloyd's method.
_RELAXATIONS = 10


def agglomerate(
    geometry: Geometry, n: int, walls: Array, seed: int | None
) -> tuple[Connectivity, Array]:
    """Join the cells into about ``n`` simple polygons, none across a facet in the mask ``walls``.

    Also returns the new cell of each old one.
    """
    cells, centroids = geometry.cells, geometry.centroids
    if count(n) > len(cells):
        raise ValueError(f"{len(cells)} cells cannot be joined into {n}.")
    a, b = cells.facet_cells[:, (cells.facet_cells[1] >= 0) & ~walls]
    steps = length(centroids[:, a] - centroids[:, b]) + 1e-3 * geometry.diameters[a]
    graph = coo_matrix((steps, (a, b)), shape=(len(cells),) * 2).tocsr()

    def grown(seeds: Array) -> tuple[Array, Array]:
        distance, _, source = dijkstra(
            graph, directed=False, indices=seeds, return_predecessors=True, min_only=True
        )
        return np.unique(source, return_inverse=True)[1], distance

    priority = np.random.default_rng(seed).random(len(cells))
    one_in_each_part = np.unique(leaders(clusters(len(cells), a, b), priority))
    priority[one_in_each_part] = 2
    seeds = np.argsort(-priority)[: max(n, len(one_in_each_part))]
    for _ in range(_RELAXATIONS):
        label, _ = grown(seeds)
        middles = np.array([np.bincount(label, c) for c in centroids]) / np.bincount(label)
        seeds = np.unique(leaders(label, -length(centroids - middles[:, label])))

    while True:
        label, distance = grown(seeds)
        outlines, _, owner = join(geometry.p, cells, label)
        faulty = np.isin(label, owner[faulty_owners(outlines, owner)])
        # A wall that ends inside a cluster would be dissolved with the cluster's other facets.
        inner, outer = cells.facet_cells[:, walls & (cells.facet_cells[1] >= 0)]
        swallowed = label[inner] == label[outer]
        if not faulty.any() and not swallowed.any():
            return outlines, label
        farthest = leaders(label, distance)[faulty]
        _, first = np.unique(label[inner[swallowed]], return_index=True)
        astride = inner[swallowed][first], outer[swallowed][first]
        seeds = np.unique(np.concatenate([seeds, farthest, *astride]))
