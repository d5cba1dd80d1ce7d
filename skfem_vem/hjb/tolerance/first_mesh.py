"""A coarse mesh of a domain, with vertices wherever the boundary data change."""

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

from ..._arrays import Array, length
from ...mesh.core.geometry import signed_areas
from ...mesh.core.locate import nearest_on_segments
from ...mesh.core.matching import checked_shift
from ...mesh.core.tags import as_facets, as_vertex_pairs
from ...mesh.generation.domain import Domain, Ellipse, Region, onto_axes
from ...mesh.generation.voronoi import voronoi
from ...mesh.padded import geometry_of
from ...mesh.polygon import MeshPolygon
from ..controls.operators import has_choice
from ..controls.sampling import samples
from ..multilevel.task import Task
from ..problems.conditions import Periodic
from ..problems.hjb import Problem
from ..problems.linear import LinearProblem
from ..problems.monge_ampere import MongeAmpereProblem
from .marks import ends_of_conditions, rough_points_of_g, straight_kinks

_CELLS = 49
#: The domain is meshed as if it were at most this many times as wide as high, or the reverse.
_MOST_ASPECT = 8
#: The spacing at a point of interest over the noise's reach, and its growth with the distance.
_FOCUS, _WIDENING = 0.35, 0.3
#: The spacing across a kink, whose ripples controls would make use of.
_AT_KINKS = 0.17


def first_mesh(task: Task, at: Array | None) -> MeshPolygon:
    """Return the first mesh. On a rectangle it has lines along kinks that follow an axis."""
    problem, domain = task.problem_at_start, task.domain
    if isinstance(domain, Mesh):
        mesh = MeshPolygon.from_mesh(domain)
        for find in (ends_of_conditions, rough_points_of_g):
            mesh = with_vertices(mesh, find(problem, mesh))
        return mesh
    outline = Domain.of(domain, _CELLS)
    counts = _counts(problem, outline)
    if outline.p.shape[1] == 4 and not outline.sides.prod(axis=0).any():
        payoffs = [task.start, problem.obstacle]
        if isinstance(problem, LinearProblem):
            payoffs.append(problem.f)
        kinks = straight_kinks(payoffs, outline.p)
        focus = _focus(problem, at, float(np.ptp(task.times or 0)), outline.p, kinks)
        marks = np.hstack([outline.p, kinks])
        for find in (ends_of_conditions, rough_points_of_g):
            marks = np.hstack([marks, find(problem, _grid(marks, counts, focus))])
        return _grid(marks, counts, focus)
    mesh = _voronoi(domain, outline, counts)
    for find in (ends_of_conditions, rough_points_of_g):
        mesh = _matched(with_vertices(mesh, find(problem, mesh)), _shifts(problem))
    return mesh


def _shifts(problem: Problem) -> list[Array]:
    return [checked_shift(item.shift) for item in problem.boundary if isinstance(item, Periodic)]


def _counts(problem: Problem, outline: Domain) -> Array:
    """Return the cells along each axis for which the diffusion is about round on them."""
    extents, low = np.ptp(outline.p, axis=1), outline.p.min(axis=1, keepdims=True)
    x = low + extents[:, None] * np.random.default_rng(0).uniform(size=(2, 200))
    aspect = extents[0] / extents[1]
    if not isinstance(problem, MongeAmpereProblem) and (inside := outline.contains(x)).any():
        diffusion = np.hstack([s.diffusion for s in samples(problem, x[:, inside], 2**12)])
        xx, _, yy = np.median(diffusion, axis=1)
        aspect = aspect * np.sqrt(yy / xx) if xx > 0 and yy > 0 else 1
    return np.sqrt(_CELLS * np.clip(aspect, 1 / _MOST_ASPECT, _MOST_ASPECT) ** np.array([1, -1]))


def _grid(marks: Array, counts: Array, focus: Array) -> MeshPolygon:
    """Return a tensor mesh of the box around the ``marks``, with lines through each.

    ``focus`` ``(2, 2, n)`` has some points, and the spacings that are wanted there.
    """
    axes = []
    for coordinates, count, points, spacings in zip(marks, counts, *focus, strict=True):
        lines, width = np.unique(coordinates), np.ptp(coordinates)
        is_apart = np.minimum(np.diff(lines)[:-1], lines[-1] - lines[1:-1]) > 1e-7 * width
        lines = np.r_[lines[0], lines[1:-1][is_apart], lines[-1]]
        # An even number puts a line through the middle, where a kink often is.
        widest, x = width / (2 * np.ceil(count / 2)), np.linspace(lines[0], lines[-1], 2001)
        near = spacings + _WIDENING * np.abs((x[1:] + x[:-1])[:, None] / 2 - points)
        reached = np.r_[0, np.cumsum(np.diff(x) / near.min(axis=1, initial=widest))]
        at_lines = np.interp(lines, x, reached)
        ends = np.r_[0, np.cumsum(np.ceil(np.diff(at_lines) - 1e-6).clip(1).astype(int))]
        axes.append(np.interp(np.interp(np.arange(ends[-1] + 1), ends, at_lines), reached, x))
        axes[-1][ends] = lines
    return MeshPolygon.init_tensor(*axes).with_defaults()


def _focus(problem: Problem, at: Array | None, span: float, box: Array, kinks: Array) -> Array:
    """Return points near which cells should be small, and their spacings, as ``(2, 2, n)``.

    In time, the value at a point comes from as far as the noise carries.
    """
    if at is None or not span:
        return np.empty((2, 2, 0))
    at, least = at[:, :: 1 + at.shape[1] // 20], np.full(2, np.inf)
    for sample in samples(problem, at, 2**12):
        least = np.minimum(least, sample.diffusion[::2].min(axis=1))
    reach = np.sqrt(2 * span * least)
    reach = np.where(reach > np.ptp(box, axis=1) / 500, reach, np.inf)[:, None]
    if not has_choice(problem):
        kinks = kinks[:, :0]
    distances = np.abs(kinks[..., None] - at[:, None]).min(axis=2)
    across = np.where(
        kinks > box.min(axis=1, keepdims=True), _AT_KINKS * np.maximum(reach, distances), np.inf
    )
    return np.array([np.hstack([at, kinks]), np.hstack([_FOCUS * reach + 0 * at, across])])


def _voronoi(domain: Region, outline: Domain, counts: Array) -> MeshPolygon:
    sizes = np.ptp(outline.p, axis=1) / counts
    units = np.array([1, 2.0 ** np.round(np.log2(sizes[1] / sizes[0]))])
    if isinstance(domain, Ellipse):
        disc = MeshPolygon.init_voronoi(_CELLS, Ellipse())
        return MeshPolygon(onto_axes(domain, disc.p), geometry_of(disc).cells)
    scaled = Domain(outline.p / units[:, None], outline.rings)
    width = np.sqrt(signed_areas(scaled.p, scaled.rings).sum() / _CELLS)
    holes = np.split(scaled.p, scaled.rings.starts[1:], axis=1)[1:]
    radii = np.array([np.ptp(hole, axis=1).max() / 2 for hole in holes])
    # Around a small hole, cells are about as large as their distance from it.
    rings = [
        _around(hole.mean(axis=1), radius, width) for hole, radius in zip(holes, radii, strict=True)
    ]
    geometry = voronoi(_CELLS, scaled, None, 0, None, None)
    if (near := np.hstack([np.empty((2, 0)), *rings])).size:
        far = geometry.inner_points[:, KDTree(near.T).query(geometry.inner_points.T)[0] > width / 2]
        geometry = voronoi(
            None, scaled, None, 0, None, np.hstack([far, near[:, scaled.contains(near)]])
        )
    return MeshPolygon.from_cells(
        geometry.p * units[:, None], np.split(geometry.cells.vertices, geometry.cells.starts[1:])
    )


def _around(centre: Array, radius: float, width: float) -> Array:
    """Return seeds on widening circles, until they are ``width`` apart."""
    levels = np.arange(max(0, np.log(width / radius) / np.log(1.7)))
    z = np.outer(1.35 * radius * 1.7**levels, np.exp(2j * np.pi * np.arange(12) / 12))
    seeds = (z * np.exp(1j * np.pi / 12 * levels)[:, None]).ravel()
    return centre[:, None] + [seeds.real, seeds.imag]


def _matched(mesh: MeshPolygon, shifts: list[Array]) -> MeshPolygon:
    """Return the mesh with the vertices of each periodic side on the opposite one too."""
    for shift in shifts:
        x = mesh.p[:, mesh.boundary_nodes()]
        mesh = with_vertices(mesh, np.hstack([x + shift[:, None], x - shift[:, None]]), 1e-7)
    return mesh


def with_vertices(mesh: MeshPolygon, points: Array, reach: float = 0.2) -> MeshPolygon:
    """Insert points into those boundary edges that are within ``reach`` times their length."""
    if not points.size:
        return mesh
    geometry = geometry_of(mesh)
    cells, p, units = geometry.cells, geometry.p, geometry.units[:, None, None]
    corners = cells.boundary_corners
    start, edges = (
        p[:, cells.vertices[corners]],
        p[:, cells.ends[corners]] - p[:, cells.vertices[corners]],
    )
    fractions, gaps = nearest_on_segments(
        points[..., None] / units, start[:, None] / units, edges[:, None] / units
    )
    edge = gaps.argmin(axis=1)
    s, gaps = (a[np.arange(len(edge)), edge] for a in (fractions, gaps))
    new = np.flatnonzero(
        (np.abs(s - 0.5) < 0.5 - 1e-6) & (gaps < reach * length(edges / units[..., 0])[edge])
    )
    new = new[np.unique(edge[new] + s[new].round(6), return_index=True)[1]]
    edge, s = edge[new], s[new]
    finer, parents = cells.inserting(corners[edge], p.shape[1] + np.arange(len(s)), s)
    pairs, oriented = as_vertex_pairs(cells, mesh.boundaries)
    names = as_facets(finer, pairs, oriented, np.array([cells.vertices, cells.ends])[:, parents])
    return MeshPolygon(
        np.hstack([p, start[:, edge] + s * edges[:, edge]]), finer, names, mesh.subdomains
    )
