"""Split cells in about four; neighbours take the new vertices as hanging nodes.

A *side* is a run of collinear edges. A convex cell is split by joining the middles of its
sides, to each other if it has three and else to its centre. New vertices are only ever
midpoints of facets, so two cells cannot make the same vertex twice or two that nearly meet.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, cross, leaders, length
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.faces import trace
from ..core.geometry import Geometry, corner_offsets
from ..core.outline import angle_between

#: Edges that turn by at most this angle, in radians, belong to one side.
_STRAIGHT = 1e-4
#: A cell with more sides is first cut along a diagonal, as are cells that are not convex.
_MOST_SIDES = 9


@dataclass(frozen=True, eq=False)
class Refinement:
    """A refinement is a finer mesh, with the old cell and edge from which each new one comes."""

    geometry: Geometry
    parents: Array  #: the old cell of each cell
    edges: Array  #: ``(2, ncorners)`` ends of the old edge of which each edge is a part, or -1


def refine(geometry: Geometry, marked: Array) -> Refinement:
    """Split the cells of a mask, and neighbours that would get a second hanging node on an edge."""
    # Angles must not depend on the axes' units. Powers of two change no digit.
    units = 4.0 ** np.trunc(np.log2(geometry.units[:, None]) / 2)
    if (units != 1).any():
        fine = refine(Geometry(geometry.p / units, geometry.cells), marked)
        return replace(fine, geometry=Geometry(fine.geometry.p * units, fine.geometry.cells))
    cells = geometry.cells
    mesh = Refinement(geometry, np.arange(len(cells)), np.array([cells.vertices, cells.ends]))
    marked = marked.copy()
    while True:
        sides = _Sides(mesh.geometry)
        chosen, cells = marked[mesh.parents], mesh.geometry.cells
        if (needs_diagonal := chosen & sides.needs_diagonal).any():
            mesh = _cut_along_diagonal(mesh, needs_diagonal)
            continue
        halved = np.zeros(cells.facets.shape[1], dtype=bool)
        halved[cells.corner_facets[sides.halved & chosen[cells.owner]]] = True
        crowded = halved[cells.corner_facets] & (sides.share < 0.6) & ~chosen[cells.owner]
        if not crowded.any():
            return _split(mesh, sides, chosen, halved)
        marked[mesh.parents[cells.owner[crowded]]] = True


class _Sides:
    """This class finds the cells' sides, and where to split each. Most arrays are by corner."""

    def __init__(self, geometry: Geometry) -> None:
        p, cells = geometry.p, geometry.cells
        self._cells = cells
        edges = p[:, cells.ends] - p[:, cells.vertices]
        self._turns = np.empty(len(cells.vertices))
        self._turns[cells.following] = angle_between(edges, edges[:, cells.following])
        bends = np.abs(self._turns) > _STRAIGHT
        self.bends = bends | (cells.cell_sums(bends.astype(int)) < 3)[cells.owner]
        self.counts = cells.cell_sums(self.bends.astype(int))

        # Visit each cell from its first bend, so that every side is one run.
        corners = np.arange(len(cells.vertices))
        start, size = cells.starts[cells.owner], cells.sizes[cells.owner]
        walk = start + (leaders(cells.owner, self.bends.astype(int)) + corners - 2 * start) % size
        self.side = np.empty_like(corners)
        self.side[walk] = np.cumsum(self.bends[walk]) - 1
        lengths = length(edges)
        total = np.bincount(self.side, lengths)[self.side]
        self.share = lengths / total
        side_start = cells.vertices[walk[self.bends[walk]]][self.side]
        position = length(p[:, cells.vertices] - p[:, side_start]) / total

        off_middle = np.abs(position - 0.5)
        self.reused = (leaders(self.side, -off_middle) == corners) & (off_middle < 1 / 6)
        settled = np.bincount(self.side, self.reused)[self.side] > 0
        spans_middle = (position <= 0.5) & (position + self.share > 0.5)
        self.halved = (leaders(self.side, spans_middle.astype(int)) == corners) & ~settled

    @cached_property
    def needs_diagonal(self) -> Array:
        """Tell which cells are not convex, or have too many sides to split at the centre."""
        reflex = self._cells.cell_sums((self._turns < -_STRAIGHT).astype(int)) > 0
        return reflex | (self.counts > _MOST_SIDES)


def _cut_along_diagonal(mesh: Refinement, chosen: Array) -> Refinement:
    """Cut each chosen cell in two, along a diagonal that is short for the area it cuts off."""
    geometry = mesh.geometry
    p, cells = geometry.p, geometry.cells
    inside = np.flatnonzero(chosen[geometry.triangle_cells])
    owner = np.repeat(geometry.triangle_cells[inside], 3)
    a = geometry.triangles[inside].ravel()
    b = np.roll(geometry.triangles[inside], -1, axis=1).ravel()
    keys = (cells.owner << 32) | cells.vertices
    order = np.argsort(keys)
    i, j = (order[np.searchsorted(keys[order], (owner << 32) | v)] for v in (a, b))
    diagonal = (j > i + 1) & (cells.following[j] != i)
    owner, a, b, i, j = (column[diagonal] for column in (owner, a, b, i, j))

    spokes = corner_offsets(p, cells)
    swept = cross(spokes, spokes[:, cells.following]) / (2 * geometry.areas[cells.owner])
    swept = np.cumsum(swept) - swept
    share = swept[j] - swept[i] + cross(spokes[:, j], spokes[:, i]) / (2 * geometry.areas[owner])
    merit = np.minimum(share, 1 - share) / length(p[:, a] - p[:, b])
    best = np.unique(leaders(np.unique(owner, return_inverse=True)[1], merit))
    return _with_cuts(mesh, p, cells, np.arange(len(cells.vertices)), a[best], b[best], owner[best])


def _split(mesh: Refinement, sides: _Sides, chosen: Array, halved: Array) -> Refinement:
    p, cells = mesh.geometry.p, mesh.geometry.cells
    a, b = p[:, cells.facets[0, halved]], p[:, cells.facets[1, halved]]
    if (length(b - a) < 2**16 * np.spacing(np.abs(a).max(axis=0))).any():
        raise MeshError("The cells are as small as floating-point coordinates can resolve.")
    midpoint = (p.shape[1] + np.cumsum(halved) - 1)[cells.corner_facets]
    p = np.hstack([p, (a + b) / 2])

    corners = np.flatnonzero((sides.halved | sides.reused) & chosen[cells.owner])
    middles = np.where(sides.halved, midpoint, cells.vertices)[corners]
    owner = cells.owner[corners]
    starred = chosen & (sides.counts > 3)
    centres = np.array([np.bincount(owner, x, len(cells)) for x in p[:, middles]]) / sides.counts
    next_middle = middles[Connectivity(middles, sides.counts[chosen]).following]
    targets = np.where(starred[owner], (p.shape[1] + np.cumsum(starred) - 1)[owner], next_middle)
    p = np.hstack([p, centres[:, starred]])

    split = np.flatnonzero(halved[cells.corner_facets])
    cells, sources = cells.inserting(split, midpoint[split], np.zeros(len(split)))
    return _with_cuts(mesh, p, cells, sources, middles, targets, owner)


def _with_cuts(
    mesh: Refinement,
    p: Array,
    cells: Connectivity,
    sources: Array,
    a: Array,
    b: Array,
    owner: Array,
) -> Refinement:
    """Divide the cells ``owner`` along the segments from vertices ``a`` to ``b``.

    ``sources`` gives, for each corner of ``cells``, the corner of ``mesh`` from which it comes.
    """
    start, end, owner = np.hstack(
        [[cells.vertices, cells.ends, cells.owner], [a, b, owner], [b, a, owner]]
    )
    pieces, edges = trace(p, start, end, owner)
    lineage = np.hstack([mesh.edges[:, sources], np.full((2, 2 * len(a)), -1)])
    parents = mesh.parents[owner[edges[pieces.starts]]]
    return Refinement(Geometry(p, pieces), parents, lineage[:, edges])
