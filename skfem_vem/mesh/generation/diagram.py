"""The Voronoi diagram of some seeds, cut to a domain whose size is about one."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array, clusters, cross, dot, leaders, length
from ..core.connectivity import edge_keys
from ..core.locate import nearest_on_segments
from .delaunay import Triangulation
from .domain import Domain

#: Four extra seeds that make all other regions bounded. They are far enough to own no part of the
#: domain, and irregular so that they share no circle with other seeds.
_GHOSTS = np.array([[-5.1, 5.3, 4.9, -5.2], [-4.8, -5.0, 5.4, 4.7]])


@dataclass(frozen=True, eq=False)
class Diagram:
    """A diagram consists of directed edges, each with its seed's region on the left.

    The first points are the domain's corners. ``sides`` is the side of the domain on which
    each point lies, or -1.
    """

    p: Array
    sides: Array
    start: Array
    end: Array
    owner: Array


def triangulated(seeds: Array, earlier: Triangulation | None = None) -> Triangulation:
    """Return the Delaunay triangulation of the seeds and the four far ghost points.

    An ``earlier`` triangulation of nearby seeds is updated in place.
    """
    if earlier is None:
        return Triangulation(np.hstack([seeds, _GHOSTS]))
    earlier.move(np.hstack([seeds, _GHOSTS]))
    return earlier


def clipped_diagram(delaunay: Triangulation, domain: Domain, slack: float) -> Diagram:
    """Return the Voronoi diagram that is dual to ``delaunay``, cut to the domain.

    Points closer than ``slack`` count as one, which settles the ties of symmetric seeds.
    """
    seeds = delaunay.points[:, : -_GHOSTS.shape[1]]
    centres, ends, owners = _voronoi_edges(delaunay, slack)
    ncorners = domain.p.shape[1]
    p = np.hstack([domain.p, centres])
    ends = ends + ncorners
    p, on_edges, on_sides = _intersections(p, ends, domain, slack)

    sides = np.full(p.shape[1], -1)
    sides[on_sides[1]] = on_sides[0]
    sides[:ncorners] = np.arange(ncorners)
    touching = np.flatnonzero(sides >= 0)
    pairs = touching[KDTree(p[:, touching].T).query_pairs(2 * slack, output_type="ndarray")]
    leader = leaders(clusters(p.shape[1], *pairs.T), np.zeros(p.shape[1]))

    a, b, parent = _split(p, ends, on_edges, leader)
    c, d, _ = _split(p, np.array([np.arange(ncorners), domain.rings.ends]), on_sides, leader)
    inner = domain.contains((p[:, a] + p[:, b]) / 2) & ~np.isin(edge_keys(a, b), edge_keys(c, d))
    a, b = a[inner], b[inner]
    left, right = owners[:, parent[inner]]

    # Where a bisector runs along the boundary, the step inward picks the seed on the right side.
    edges = p[:, d] - p[:, c]
    inward = slack / 4 * np.array([-edges[1], edges[0]]) / length(edges)
    boundary_owner = KDTree(seeds.T, balanced_tree=False).query((p[:, c] + edges / 2 + inward).T)[1]
    return Diagram(p, sides, *np.hstack([[a, b, left], [b, a, right], [c, d, boundary_owner]]))


def _voronoi_edges(delaunay: Triangulation, slack: float) -> tuple[Array, Array, Array]:
    """Return the Voronoi vertices, each edge's two ends, and the seeds on its left and right."""
    first, u, v = delaunay.spokes()
    mixed = dot(u, u) * v - dot(v, v) * u
    centres = first + np.array([mixed[1], -mixed[0]]) / (2 * cross(u, v))
    edges = np.flatnonzero(delaunay.twins > np.arange(len(delaunay.twins)))
    twins = delaunay.twins[edges]
    ends = np.array([edges, twins]) // 3
    owners = delaunay.vertices[np.array([twins, edges])]
    count = centres.shape[1]
    null = length(centres[:, ends[0]] - centres[:, ends[1]]) <= slack
    if null.any():
        ends = leaders(clusters(count, *ends[:, null]), np.zeros(count))[ends]
    kept = (ends[0] != ends[1]) & (owners.max(axis=0) < delaunay.points.shape[1] - _GHOSTS.shape[1])
    return centres, ends[:, kept], owners[:, kept]


def _intersections(
    p: Array, ends: Array, domain: Domain, slack: float
) -> tuple[Array, Array, Array]:
    """Intersect the Voronoi edges with the sides of the domain.

    Returns ``p`` with the crossings added, and the pairs (edge, point on it) and (side, point on
    it).
    """
    a, b = p[:, ends[0]], p[:, ends[1]]
    found = domain.tree.meeting(np.minimum(a, b) - slack, np.maximum(a, b) + slack)
    edge, side = np.hstack([np.empty((2, 0), dtype=int), *map(np.array, found)])
    a, u, c, v = a[:, edge], (b - a)[:, edge], domain.p[:, side], domain.sides[:, side]

    on_edges, on_sides = [], []
    touches = np.zeros(len(edge), dtype=bool)
    for vertex, corner in ((ends[0, edge], side), (ends[1, edge], domain.rings.ends[side])):
        vertex_touches = nearest_on_segments(p[:, vertex], c, v)[1] <= slack
        corner_touches = nearest_on_segments(p[:, corner], a, u)[1] <= slack
        on_sides.append(np.array([side, vertex])[:, vertex_touches])
        on_edges.append(np.array([edge, corner])[:, corner_touches])
        touches |= vertex_touches | corner_touches

    with np.errstate(divide="ignore", invalid="ignore"):
        s, t = cross(c - a, v) / cross(u, v), cross(c - a, u) / cross(u, v)
    proper = ~touches & (s > 0) & (s < 1) & (t > 0) & (t < 1)
    new = p.shape[1] + np.arange(proper.sum())
    on_edges.append(np.array([edge[proper], new]))
    on_sides.append(np.array([side[proper], new]))
    p = np.hstack([p, c[:, proper] + t[proper] * v[:, proper]])
    return p, np.hstack(on_edges), np.hstack(on_sides)


def _split(p: Array, ends: Array, cuts: Array, leader: Array) -> tuple[Array, Array, Array]:
    """Cut segments at the points on them; return each piece's two ends and its segment."""
    whole = np.arange(ends.shape[1])
    start = p[:, ends[0, cuts[0]]]
    along, _ = nearest_on_segments(p[:, cuts[1]], start, p[:, ends[1, cuts[0]]] - start)
    segment = np.concatenate([whole, cuts[0], whole])
    order = np.argsort(2 * segment + np.concatenate([0 * whole, 0.25 + along, 0 * whole + 1.5]))
    segment, point = segment[order], leader[np.concatenate([ends[0], cuts[1], ends[1]])[order]]
    piece = (segment[1:] == segment[:-1]) & (point[1:] != point[:-1])
    return point[:-1][piece], point[1:][piece], segment[1:][piece]
