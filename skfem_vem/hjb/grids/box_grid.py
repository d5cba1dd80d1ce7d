"""The grid of a box, whose nodes are numbered in the order of a C array."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..._arrays import Array, grid_of
from ..._stored import State
from ..problems.box import SIDES
from .grid import ROUNDING, SLIVER, Contacts, Grid, Stencil, to_lattice


class BoxGrid(Grid):
    """This grid fills a box.

    If there are ``aliases``, the sides go by those names, each of which stands for some sides of
    the box.
    """

    def __init__(self, lines: Sequence[Array], aliases: dict[str, list[str]] | None = None) -> None:
        super().__init__(lines)
        self.aliases = aliases
        self.x = grid_of(self.lines)
        self.index = grid_of([np.arange(count, dtype=np.int32) for count in self.shape])
        self._last = np.array(self.shape)[:, None] - 1
        self._strides = np.array(
            [np.prod(self.shape[i + 1 :], dtype=int) for i in range(len(lines))]
        )
        nodes, strides = np.arange(self.size), self._strides[:, None]
        backward = np.where(self.index > 0, nodes - strides, nodes)
        forward = np.where(self.index < self._last, nodes + strides, nodes)
        self.neighbours = np.array([backward, forward], dtype=np.int32)
        self.contacts = self._contacts()
        ends = self.neighbours[..., self.boundary]
        starts = np.broadcast_to(self.boundary, ends.shape)
        self.boundary_edges = np.array([starts, ends])[:, starts != ends]
        self.slack = ROUNDING * self.extents + 16 * np.spacing(np.abs(self.x).max(axis=1))

    def state(self) -> State:
        return {"lines": list(self.lines), "aliases": self.aliases}

    def _contacts(self) -> Contacts:
        faces = list(product(range(self.dimension), (0, 1)))
        on_face = [
            np.flatnonzero(self.index[axis] == upper * self._last[axis]) for axis, upper in faces
        ]
        nodes = np.concatenate(on_face)
        axes, uppers = np.repeat(faces, list(map(len, on_face)), axis=0).T
        normals = np.eye(self.dimension)[:, axes] * (2 * uppers - 1)
        probes = np.concatenate(
            [self._probes(some, axis) for some, (axis, _) in zip(on_face, faces, strict=True)],
            axis=2,
        )
        names = {SIDES[axis][upper]: (axes == axis) & (uppers == upper) for axis, upper in faces}
        if self.aliases is not None:
            names = {
                alias: np.any([np.zeros(len(nodes)), *(names[side] for side in sides)], axis=0)
                for alias, sides in self.aliases.items()
            }
        return Contacts(
            nodes, axes, normals, np.array([normals, normals]), probes, probes[:, [0, 0]], names
        )

    def _probes(self, nodes: Array, axis: int) -> Array:
        """Return the midpoints of the facets at some nodes of a side across ``axis``."""
        others = [other for other in range(self.dimension) if other != axis]
        probes = np.repeat(self.x[:, None, nodes], 2 ** len(others), axis=1)
        for facet, sides in enumerate(product((0, 1), repeat=len(others))):
            for other, side in zip(others, sides, strict=True):
                line, margin = self.lines[other], SLIVER * self.extents[other]
                cells = np.clip(self.index[other, nodes] - 1 + side, 0, len(line) - 2)
                middles = (line[cells] + line[cells + 1]) / 2
                probes[other, facet] = np.clip(middles, line[0] + margin, line[-1] - margin)
        return probes

    def arms(self, nodes: Array, steps: Array) -> tuple[Stencil, Array]:
        start = self.index[:, nodes]
        room = np.where(steps > 0, self._last - start, start)
        cut = np.flatnonzero((np.abs(steps) > room).any(axis=0))
        shares, ends = np.ones(len(nodes)), nodes + self._strides @ steps
        if not cut.size:
            return Stencil(ends[None], shares[None]), shares
        lengths = np.abs(steps[:, cut])
        shares[cut] = np.where(lengths > 0, room[:, cut] / np.maximum(lengths, 1), 1).min(axis=0)
        on_side = self.multilinear(start[:, cut] + shares[cut] * steps[:, cut])
        ends = np.tile(ends, (len(on_side.nodes), 1))
        weights = np.zeros(ends.shape)
        weights[0] = 1
        ends[:, cut], weights[:, cut] = on_side.nodes, on_side.weights
        return Stencil(ends, weights), shares

    def _stencil(self, x: Array) -> Stencil:
        return self.multilinear(to_lattice(x, self.lines))
