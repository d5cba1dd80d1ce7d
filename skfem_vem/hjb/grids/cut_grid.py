"""The grid of a plane domain: a lattice, with further nodes where its lines meet the boundary."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_cdt

from ..._arrays import Array, cross, dot, length, ranges
from ..._stored import State
from ...mesh.core.boxtree import BoxTree
from ...mesh.core.connectivity import Connectivity
from ...mesh.core.geometry import Geometry
from ...mesh.core.locate import Locator
from .cut_cells import cut
from .grid import ROUNDING, SLIVER, Contacts, Grid, Stencil, to_lattice
from .outline import PlaneOutline

#: A turn of the boundary by less than this angle is rounding.
_STRAIGHT = 1e-9
#: Opening a slit moves the boundary by less than this share of the domain.
_MOVED = 3e-5


def cut_grid(outline: PlaneOutline, lines: Sequence[Array]) -> CutGrid:
    lines = [_through_every_ring(outline, lines[0]), lines[1]]
    polygon = outline.polygon(lines)
    cells = cut(polygon, lines)
    sides, tangents = polygon.sides[cells.pieces], polygon.edges[:, cells.pieces]
    middles = (cells.x[:, : len(sides)] + cells.x[:, cells.following]) / 2

    starts, chords = outline.p[:, sides], outline.chords[:, sides]
    extents = np.ptp(outline.bounds, axis=1)[:, None]
    scaled = chords / extents
    fractions = dot((middles - starts) / extents, scaled) / dot(scaled, scaled)
    margins = np.where(outline.is_curved[sides], 0, np.minimum(SLIVER / length(scaled), 0.5))
    probes = outline.points(sides, np.clip(fractions, margins, 1 - margins))
    ends = np.where(outline.is_curved[sides], [starts, starts + chords], probes)
    return CutGrid(
        lines=lines,
        x=cells.x,
        vertices=cells.cells.vertices,
        sizes=cells.cells.sizes,
        following=cells.following,
        tangents=tangents / length(tangents),
        probes=probes,
        chords=ends.swapaxes(0, 1),
        names={name: named[sides] for name, named in outline.names.items()},
        slack=(2 * (outline.sagitta / extents[:, 0]).max() + _MOVED) * extents[:, 0],
    )


def _through_every_ring(outline: PlaneOutline, line: Array) -> Array:
    """Add a line through each hole that none crosses, since a cell cannot have a hole."""
    lowest, highest = np.full((2, outline.rings.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, outline.rings, outline.p[0])
    np.maximum.at(highest, outline.rings, outline.p[0])
    margins = (highest - lowest) / 100
    is_missed = np.searchsorted(line, lowest + margins) == np.searchsorted(line, highest - margins)
    return np.union1d(line, (lowest + highest)[is_missed] / 2)


class CutGrid(Grid):
    """This grid is a lattice cut off by a polygon.

    The boundary nodes come first. Arrays over them describe the edge that starts at each.
    """

    def __init__(
        self,
        lines: Sequence[Array],
        x: Array,
        vertices: Array,
        sizes: Array,
        following: Array,
        tangents: Array,
        probes: Array,
        chords: Array,
        names: dict[str, Array],
        slack: Array,
    ) -> None:
        super().__init__(lines)
        self.x, self.cells, self.slack = x, Connectivity(vertices, sizes), slack
        self.following, self.previous, self.tangents = following, np.argsort(following), tangents
        self._probes, self._chords, self.names = probes, chords, names
        self._coordinates = to_lattice(x, self.lines)
        self.index = np.rint(self._coordinates).astype(int)
        on_lattice = np.flatnonzero((self.index == self._coordinates).all(axis=0))
        self._numbers = np.full(self.shape, -1)
        self._numbers[tuple(self.index[:, on_lattice])] = on_lattice
        self.contacts, self.neighbours = self._contacts(), self._neighbours()
        corners = self._cut_cells.triangles
        edges = np.hstack([corners[:, [i, j]].T for i in range(3) for j in range(3) if i != j])
        self.boundary_edges = np.unique(edges[:, edges[0] < len(following)], axis=1)

    def state(self) -> State:
        return {
            "lines": list(self.lines),
            "x": self.x,
            "vertices": self.cells.vertices,
            "sizes": self.cells.sizes,
            "following": self.following,
            "tangents": self.tangents,
            "probes": self._probes,
            "chords": self._chords,
            "names": self.names,
            "slack": self.slack,
        }

    @cached_property
    def is_straight(self) -> Array:
        """Tell at which of its nodes the boundary goes straight on."""
        return np.asarray(length(self.tangents - self.tangents[:, self.previous]) < _STRAIGHT)

    def _contacts(self) -> Contacts:
        nodes = np.arange(len(self.following))
        ahead, behind = self.tangents, self.tangents[:, self.previous]
        normals = np.array([ahead[1], -ahead[0]])
        is_reentrant = np.tile(~self.is_straight & (cross(behind, ahead) < 0), 2)
        # The first sum vanishes at the tip of a slit, and the second on a straight side.
        bisectors = np.tile(normals + normals[:, self.previous] + (ahead - behind), 2)
        bisectors /= np.where(is_reentrant, length(bisectors), 1)
        edges = np.r_[nodes, self.previous]
        own, other = normals[:, edges], normals[:, np.r_[self.previous, nodes]]
        return Contacts(
            nodes=np.tile(nodes, 2),
            ranks=np.repeat([0, 1], len(nodes)),
            normals=np.where(is_reentrant, bisectors, own),
            side_normals=np.array([own, np.where(is_reentrant, other, own)]),
            probes=self._probes[:, None, edges],
            chords=self._chords[..., edges],
            names={name: named[edges] for name, named in self.names.items()},
        )

    def _neighbours(self) -> Array:
        found = np.tile(np.arange(self.size, dtype=np.int32), (2, 2, 1))
        start, end = self.cells.vertices, self.cells.ends
        steps = self.x[:, end] - self.x[:, start]
        for axis in (0, 1):
            along = np.flatnonzero(steps[1 - axis] == 0)
            forward = (steps[axis, along] > 0).astype(int)
            found[forward, axis, start[along]] = end[along]
            found[1 - forward, axis, end[along]] = start[along]
        return found

    @cached_property
    def _cut_cells(self) -> Geometry:
        """Return the cells that touch the boundary, in lattice coordinates."""
        cells, coordinates = self.cells, self._coordinates
        lower = np.minimum.reduceat(coordinates[:, cells.vertices], cells.starts, 1).astype(int)
        some = np.flatnonzero(~self._is_plain[tuple(lower)])
        corners = ranges(cells.starts[some], cells.sizes[some])
        return Geometry(coordinates, Connectivity(cells.vertices[corners], cells.sizes[some]))

    @cached_property
    def _is_plain(self) -> Array:
        """Tell for each lattice node whether the cell to its upper right is clear of the sides."""
        found, boundary = self._numbers >= 0, self._coordinates[:, : len(self.following)]
        cells = np.array([np.ceil(boundary) - 1, np.floor(boundary)]).clip(0).astype(int)
        found[cells[:, None, 0], cells[None, :, 1]] = False
        return np.asarray(found)

    @cached_property
    def _clearances(self) -> Array:
        """Return for each lattice node how many cells an arm from it is sure to pass freely."""
        plain = np.pad(self._is_plain, ((1, 0), (1, 0)))
        is_clear = plain[1:, 1:] & plain[:-1, 1:] & plain[1:, :-1] & plain[:-1, :-1]
        return np.asarray(distance_transform_cdt(is_clear))

    @cached_property
    def _boundary_tree(self) -> BoxTree:
        start = self._coordinates[:, : len(self.following)]
        end = start[:, self.following]
        return BoxTree(np.minimum(start, end), np.maximum(start, end))

    def arms(self, nodes: Array, steps: Array) -> tuple[Stencil, Array]:
        start, shares = self.index[:, nodes], np.ones(len(nodes))
        places = np.ravel_multi_index(tuple(start + steps), self.shape, mode="clip")
        ends = np.tile(self._numbers.ravel()[places], (2, 1))
        weights = np.array([shares, np.zeros_like(shares)])
        near = np.flatnonzero(np.abs(steps).max(axis=0) > self._clearances[tuple(start)])
        far_ends = start[:, near] + steps[:, near]
        boxes = np.minimum(start[:, near], far_ends), np.maximum(start[:, near], far_ends)
        first_hits = np.full(len(nodes), 1 + ROUNDING)
        for some, edges in self._boundary_tree.meeting(*boxes):
            arms, p = near[some], self._coordinates[:, edges]
            sides, offsets = self._coordinates[:, self.following[edges]] - p, p - start[:, arms]
            # An arm meets an edge at the fractions t of the arm and s of the edge.
            determinants = cross(steps[:, arms], sides)
            with np.errstate(divide="ignore", invalid="ignore"):
                t = cross(offsets, sides) / determinants
                s = cross(offsets, steps[:, arms]) / determinants
            hits = np.flatnonzero((t > 0) & (np.abs(s - 0.5) <= 0.5 + ROUNDING))
            np.minimum.at(first_hits, arms[hits], t[hits])
            hits = hits[t[hits] == first_hits[arms[hits]]]
            arms, edges, s = arms[hits], edges[hits], s[hits].clip(0, 1)
            ends[:, arms], weights[:, arms] = [edges, self.following[edges]], [1 - s, s]
        return Stencil(ends, weights), np.minimum(first_hits, 1)

    def _stencil(self, x: Array) -> Stencil:
        coordinates = to_lattice(x, self.lines)
        lattice = self.multilinear(coordinates)
        nodes, weights = self._numbers.ravel()[lattice.nodes], lattice.weights
        if (rest := np.flatnonzero(~self._is_plain.ravel()[lattice.nodes[0]])).size:
            found = Locator.of(self._cut_cells).triangles(coordinates[:, rest], anywhere=True)
            corners = self._cut_cells.triangles[found].T
            nodes[:3, rest], nodes[3, rest] = corners, corners[0]
            weights[:3, rest] = _barycentric(self._coordinates[:, corners], coordinates[:, rest])
            weights[3, rest] = 0
        return Stencil(nodes, weights)

    @cached_property
    def sectors(self) -> Array:
        """Return the other two corners of each triangle at each boundary node.

        The shape is ``(2, nsectors, nboundary)``, and the two are in counter-clockwise order. A
        node with fewer triangles repeats its last.
        """
        corners = np.vstack(
            [np.roll(self._cut_cells.triangles, shift, axis=1) for shift in range(3)]
        )
        corners = corners[corners[:, 0] < len(self.following)]
        corners = corners[np.argsort(corners[:, 0], kind="stable")]
        counts = np.bincount(corners[:, 0])
        places = (
            np.cumsum(counts) - counts + np.minimum(np.arange(counts.max())[:, None], counts - 1)
        )
        return np.moveaxis(corners[places, 1:], -1, 0)

    @cached_property
    def gradient_edges(self) -> Array:
        # All neighbours of a node at the tip of a sliver lie along the boundary.
        inward = np.array([self.boundary, self.nearest_inner[self.boundary]])
        return np.unique(
            np.hstack([self.boundary_edges, inward[:, inward[0] != inward[1]]]), axis=1
        )

    @cached_property
    def depths(self) -> Array:
        nodes, nominal = self.contacts.nodes, super().depths
        offsets = self.x[:, None, None, nodes] - self.x[:, self.sectors[..., nodes]]
        deepest = dot(offsets, self.contacts.normals).max(axis=(0, 1))
        return np.clip(deepest, nominal / 10, nominal)


def _barycentric(corners: Array, x: Array) -> Array:
    """Return the weights ``(3, n)`` of the points of some triangles that are nearest to ``x``."""
    start = np.roll(corners, -1, axis=1)
    sides, offsets = np.roll(corners, -2, axis=1) - start, x[:, None] - start
    areas = cross(sides, offsets)
    fractions = np.clip(dot(offsets, sides) / dot(sides, sides), 0, 1)
    side, points = length(offsets - fractions * sides).argmin(axis=0), np.arange(x.shape[1])
    on_side = np.zeros_like(areas)
    on_side[(side + 1) % 3, points] = 1 - fractions[side, points]
    on_side[(side + 2) % 3, points] = fractions[side, points]
    is_inside = (areas > 0).all(axis=0)
    return np.where(is_inside, areas / np.where(is_inside, areas.sum(axis=0), 1), on_side)
