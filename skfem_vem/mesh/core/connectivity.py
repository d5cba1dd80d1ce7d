"""Which vertices and facets each cell has, stored without padding."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, ranges
from .error import MeshError


def edge_keys(a: Array, b: Array) -> Array:
    """Return an integer for each undirected edge; they sort as scikit-fem sorts its facets."""
    return (np.minimum(a, b).astype(np.int64) << 32) | np.maximum(a, b)


@dataclass(frozen=True, eq=False)
class Connectivity:
    """The vertex lists of all cells are stored end to end, in one list.

    A *corner* is a position in that list. It also stands for the cell's edge
    that leads from there to the next corner.
    """

    vertices: Array  #: the vertex at each corner
    sizes: Array  #: the number of corners of each cell

    @classmethod
    def from_padded(cls, t: Array) -> "Connectivity":
        """Read ``(nmax, ncells)`` indices in which short cells repeat their first vertex."""
        real = np.logical_or.accumulate((t != t[0])[::-1])[::-1]
        real[0] = True
        return cls(t.T[real.T].astype(np.int64), real.sum(axis=0))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Array:
        """Return the first corner of each cell."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owner(self) -> Array:
        """Return the cell of each corner."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def following(self) -> Array:
        """Return, for each corner, the next corner of the same cell."""
        following = np.arange(1, len(self.vertices) + 1)
        following[self.starts + self.sizes - 1] = self.starts
        return following

    @cached_property
    def ends(self) -> Array:
        """Return the vertex at which each corner's edge ends."""
        return self.vertices[self.following]

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        return np.unique(edge_keys(self.vertices, self.ends), return_inverse=True)

    @cached_property
    def facets(self) -> Array:
        """Return the vertices ``(2, nfacets)`` of each facet, the lower number first."""
        keys = self._edges[0]
        return np.array([keys >> 32, keys & 0xFFFFFFFF], dtype=np.int32)

    @property
    def corner_facets(self) -> Array:
        """Return the facet of each corner's edge."""
        return self._edges[1]

    def find_facets(self, a: Array, b: Array) -> Array:
        """Return the facets that join vertices ``a`` and ``b``, or -1 where there is none."""
        keys, wanted = self._edges[0], edge_keys(a, b)
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, found, -1)

    @cached_property
    def facet_corners(self) -> Array:
        """Return the two corners ``(2, nfacets)`` whose edge is each facet.

        The cell with the lower number comes first. On the boundary the second entry is -1.
        """
        corners = np.arange(len(self.vertices))
        side = (self.vertices > self.ends).astype(int)
        pair = np.full((2, self.facets.shape[1]), -1)
        pair[side, self.corner_facets] = corners
        rivals = pair[side, self.corner_facets]
        if (clash := np.flatnonzero(rivals != corners)).size:
            corner = clash[0]
            raise MeshError(
                f"Cells {self.owner[corner]} and {self.owner[rivals[corner]]} overlap: both lie "
                f"on one side of the edge from vertex {self.vertices[corner]} to "
                f"{self.ends[corner]}."
            )
        pair.sort(axis=0)
        return np.where(pair[0] < 0, pair[::-1], pair)

    @cached_property
    def facet_cells(self) -> Array:
        """Return the two cells of each facet, as scikit-fem's ``f2t`` does."""
        corners = self.facet_corners
        return np.where(corners < 0, -1, self.owner[corners]).astype(np.int32)

    @cached_property
    def boundary_corners(self) -> Array:
        """Return the corners whose edge has no cell on its other side."""
        inside, outside = self.facet_corners
        return inside[outside < 0]

    def corners_of(self, cells: Array) -> Array:
        """Return the corners of the given cells, end to end."""
        return ranges(self.starts[cells], self.sizes[cells])

    def by_size(self, cells: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Group ``cells`` by vertex count; yield each group's positions in it and its corners."""
        cells = np.arange(len(self)) if cells is None else cells
        sizes = self.sizes[cells]
        order = np.argsort(sizes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
            if rows.size:
                yield rows, self.starts[cells[rows], None] + np.arange(sizes[rows[0]])

    def padded(self, per_corner: Array, height: int = 0) -> Array:
        """Arrange values by corner as ``(nmax, ncells)``; short cells repeat their first."""
        slots = np.arange(max(self.sizes.max(), height))[:, None]
        return per_corner.astype(np.int32)[self.starts + slots * (slots < self.sizes)]

    def cell_sums(self, per_corner: Array) -> Array:
        """Add up the last axis cell by cell."""
        return np.add.reduceat(per_corner, self.starts, axis=-1)

    def subset(self, cells: Array) -> "Connectivity":
        """Return the given cells alone, with the same vertex numbers."""
        return Connectivity(self.vertices[self.corners_of(cells)], self.sizes[cells])

    def keeping(self, kept: Array) -> "Connectivity":
        """Return the cells with only the corners that the mask ``kept`` selects."""
        sizes = np.bincount(self.owner[kept], minlength=len(self))
        return Connectivity(self.vertices[kept], sizes)

    def inserting(
        self, corners: Array, vertices: Array, fractions: Array
    ) -> tuple["Connectivity", Array]:
        """Put vertices on the edges of some corners, in the order of ``fractions``.

        Also returns, for each new corner, the old one of whose edge it has a part.
        """
        parents = np.concatenate([np.arange(len(self.vertices)), corners])
        order = np.lexsort((np.concatenate([np.full(len(self.vertices), -1), fractions]), parents))
        sizes = np.bincount(self.owner[parents], minlength=len(self))
        return Connectivity(np.concatenate([self.vertices, vertices])[order], sizes), parents[order]

    def reversed(self, cells: Array) -> "Connectivity":
        """Reverse the cells of a mask; each keeps its first vertex."""
        start, size = self.starts[self.owner], self.sizes[self.owner]
        corners = np.arange(len(self.vertices))
        mirror = start + (start - corners) % size
        return Connectivity(self.vertices[np.where(cells[self.owner], mirror, corners)], self.sizes)
