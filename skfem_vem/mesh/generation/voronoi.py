"""Lloyd-relaxed Voronoi meshes of any domain."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._arrays import Array, format_point, leaders, length, plain
from ..._callbacks import Callback, evaluate
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.faces import faulty_owners, join, loops, trace
from ..core.geometry import Geometry, signed_areas
from ..core.locate import nearest_on_segments
from ..core.outline import Outline
from .collapse import without_short_edges
from .diagram import Diagram, clipped_diagram, triangulated
from .domain import Domain, Ellipse, Region, onto_ellipse
from .families import count
from .lloyd import relaxed, sample

#: The steps of Lloyd's method for random seeds, unless the user gives a number.
_LLOYD_STEPS = 30
#: Edges shorter than this times the root of their cells' area are collapsed.
_SHORT_EDGE = 0.1
#: An ellipse turns by about this angle at most along one edge of its mesh.
_LARGEST_TURN = np.radians(15)


def voronoi(
    n: int | None,
    region: Region,
    iterations: int | None,
    seed: int | None,
    density: Callback,
    seeds: Array | None,
) -> Geometry:
    """Return the geometry for :meth:`MeshPolygon.init_voronoi`, which explains the arguments."""
    if seeds is not None:
        seeds = _checked_seeds(seeds, n)
    n = count(n, "The number of cells") if seeds is None else seeds.shape[1]
    if iterations is None:
        iterations = _LLOYD_STEPS if seeds is None else 0
    count(iterations, "iterations", least=0)

    domain = Domain.of(region, n)
    centre = (domain.p.min(axis=1, keepdims=True) + domain.p.max(axis=1, keepdims=True)) / 2
    scale = np.ptp(domain.p, axis=1).max()
    unit = Domain((domain.p - centre) / scale, domain.rings)
    slack = 1e-11 + 256 * np.spacing(np.abs(domain.p).max()) / scale
    weight = None if density is None else lambda x: _positive(density, centre + scale * x)

    rng = np.random.default_rng(seed)
    if seeds is None:
        sites = sample(unit, n, weight, rng)
        # Neighbours with near numbers speed up Qhull and all later work on the mesh.
        sites = sites[:, KDTree(sites.T).indices]
    else:
        sites = (seeds - centre) / scale
        _check_inside(seeds, sites, unit, 1e-4 if isinstance(region, Ellipse) else slack)
    sites = relaxed(sites, iterations, unit, weight, slack, rng)
    diagram, cells = _cells(sites, unit, slack)

    geometry = Geometry(_restored(diagram, unit, domain, centre, scale), cells)
    corners = np.arange(domain.p.shape[1])
    if isinstance(region, Ellipse):
        geometry = _coarsened_arcs(geometry, len(corners))
        corners = corners[:0]
    if iterations:
        geometry = without_short_edges(geometry, corners, _SHORT_EDGE)
    if isinstance(region, Ellipse):
        outer = geometry.cells.vertices[geometry.cells.boundary_corners]
        p = geometry.p.copy()
        p[:, outer] = onto_ellipse(region, p[:, outer])
        geometry = Geometry(p, geometry.cells)
    return geometry.compact()


def _checked_seeds(given: ArrayLike, n: int | None) -> Array:
    seeds = plain(given, "seeds", float).copy()
    if seeds.ndim != 2 or len(seeds) != 2 or not seeds.size or not np.isfinite(seeds).all():
        raise MeshError(f"The seeds must be finite points of shape (2, n); got {seeds.shape}.")
    if n not in (None, seeds.shape[1]):
        raise MeshError(f"{n} cells were asked for, but there are {seeds.shape[1]} seeds.")
    return seeds


def _check_inside(seeds: Array, sites: Array, domain: Domain, slack: float) -> None:
    outside = ~domain.contains(sites)
    for i, side in domain.tree.meeting(sites - slack, sites + slack):
        gaps = nearest_on_segments(sites[:, i], domain.p[:, side], domain.sides[:, side])[1]
        outside[i[gaps <= slack]] = False
    if outside.any():
        index = outside.argmax()
        raise MeshError(f"Seed {index}, {format_point(seeds[:, index])}, lies outside the domain.")


def _positive(density: Callback, x: Array) -> Array:
    values = evaluate(density, "The density", (), x)
    if values.min() <= 0:
        where = format_point(x[:, values.argmin()])
        raise ValueError(f"The density must be positive, but is {values.min():g} at {where}.")
    return values


def _cells(sites: Array, domain: Domain, slack: float) -> tuple[Diagram, Connectivity]:
    """Return the diagram, and one simple polygon for each seed as far as the domain allows."""
    for _ in range(4 * len(domain.rings) + 4):
        diagram = clipped_diagram(triangulated(sites), domain, slack)
        cells, edges = trace(diagram.p, diagram.start, diagram.end, diagram.owner)
        owner = diagram.owner[edges[cells.starts]]
        areas = signed_areas(diagram.p, cells)
        ringed = (areas < 0) | faulty_owners(cells, np.arange(len(cells)))
        if not ringed.any():
            return diagram, _with_fragments_joined(diagram.p, cells, owner, areas)
        # A region surrounds a hole. A mirror image of its seed beyond the hole cuts it in two.
        on_hole = np.where(diagram.sides < 0, 0, domain.rings.owner[diagram.sides])[cells.vertices]
        corners = np.flatnonzero(ringed[cells.owner] & (on_hole > 0))
        owners, first = np.unique(owner[cells.owner[corners]], return_index=True)
        images = [
            _mirror_image(sites[:, seed], domain.p[:, domain.rings.owner == hole])
            for seed, hole in zip(owners, on_hole[corners[first]], strict=True)
        ]
        sites = np.column_stack([sites, *images])
    raise MeshError("The holes of the domain are too small for so few cells; ask for more.")


def _mirror_image(site: Array, hole: Array) -> Array:
    """Reflect ``site`` in a point that has corners of the hole on both sides."""
    middle = hole.mean(axis=1)
    if length(middle - site) < 0.1 * np.ptp(hole, axis=1).max():
        middle = middle + 0.3 * (hole[:, length(hole - site[:, None]).argmax()] - middle)
    return 2 * middle - site


def _with_fragments_joined(
    p: Array, cells: Connectivity, owner: Array, areas: Array
) -> Connectivity:
    """Give each piece that a re-entrant corner cuts off a region to a neighbouring cell.

    The neighbour is the one with which the piece shares the longest edge.
    """
    main = leaders(np.unique(owner, return_inverse=True)[1], areas) == np.arange(len(cells))
    if main.all():
        return cells
    label = np.arange(len(cells))
    pairs = cells.facet_cells
    lengths = np.tile(length(p[:, cells.facets[0]] - p[:, cells.facets[1]]), 2)
    piece, host = np.hstack([pairs, pairs[::-1]])
    usable = np.flatnonzero((piece >= 0) & (host >= 0) & ~main[piece] & main[host])
    usable = usable[np.argsort(lengths[usable])]
    label[piece[usable]] = host[usable]
    while True:
        joined, _, labels = join(p, cells, label)
        faulty = faulty_owners(joined, labels)
        if not faulty.any():
            return joined
        label = np.where(np.isin(label, labels[faulty]), np.arange(len(cells)), label)


def _restored(diagram: Diagram, unit: Domain, domain: Domain, centre: Array, scale: float) -> Array:
    """Undo the scaling so that corners, and sides parallel to an axis, are met exactly."""
    p = centre + scale * diagram.p
    outer = np.flatnonzero(diagram.sides >= 0)
    side = diagram.sides[outer]
    along, _ = nearest_on_segments(diagram.p[:, outer], unit.p[:, side], unit.sides[:, side])
    p[:, outer] = domain.p[:, side] + along * domain.sides[:, side]
    return p


def _coarsened_arcs(geometry: Geometry, ncorners: int) -> Geometry:
    """Thin out the fine polygon that stood for a curve, but limit the turn along each edge."""
    cells, outline = geometry.cells, Outline(geometry)
    order, _ = loops(outline.following)
    vertices, turns = outline.vertices[order], outline.turns[order]
    needed = (vertices >= ncorners) | (np.bincount(cells.vertices)[vertices] > 1)
    shift = needed.argmax()
    vertices, turns, needed = (np.roll(a, -shift) for a in (vertices, turns, needed))
    needed[0] = True
    arc, turned = np.cumsum(needed) - 1, np.cumsum(turns)
    total = np.bincount(arc, turns)[arc] + 1e-12
    progress = np.floor((turned - turned[needed][arc]) / total * np.ceil(total / _LARGEST_TURN))
    needed |= (np.diff(progress, prepend=0) > 0) & (progress < np.ceil(total / _LARGEST_TURN))
    return Geometry(geometry.p, cells.keeping(~np.isin(cells.vertices, vertices[~needed])))
