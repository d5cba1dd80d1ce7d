"""What the monotone scheme needs of a grid, whatever its domain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ..._arrays import Array, format_point
from ..._stored import State

#: A point may lie outside by this share of the domain's extent, as rounding may put it.
ROUNDING = 1e-8
#: A test such as ``x[0] > 0.999`` means one side, and not this share of its neighbours too.
SLIVER = 1.5e-3


def to_lattice(x: Array, lines: Sequence[Array]) -> Array:
    """Return coordinates that count the grid lines along each axis, and are linear between them."""
    pairs = zip(x, lines, strict=True)
    return np.array([np.interp(row, line, np.arange(len(line))) for row, line in pairs])


@dataclass(frozen=True, eq=False)
class Contacts:
    """A contact is a boundary node with a side on which it lies. A corner has several."""

    nodes: Array
    ranks: Array  #: numbers the contacts of each node from zero
    normals: Array  #: ``(d, n)``, outward; at a re-entrant corner, the bisector
    side_normals: Array  #: ``(2, d, n)``: at a re-entrant corner those of this side and the other
    probes: Array  #: ``(d, nfacets, n)``: a point on each of the side's facets at the node
    chords: Array  #: ``(d, 2, n)``: on an arc the ends of its given chord, and else a probe twice
    names: dict[str, Array]  #: for each name of a side, whether a contact is on it

    @cached_property
    def is_reentrant(self) -> Array:
        return (self.side_normals[0] != self.side_normals[1]).any(axis=0)

    def passing(self, test: Callable[[Array], Array]) -> Array:
        """Tell which facets pass a test, at their probes or at both ends of their chords.

        A test for being on a circle may hold at the vertices only.
        """
        return test(self.probes) | test(self.chords).all(axis=0)


@dataclass(frozen=True, eq=False)
class Stencil:
    """A stencil has for each of n points the nodes around it and their weights.

    Both arrays are ``(ncorners, n)``.
    """

    nodes: Array
    weights: Array

    def __call__(self, values: Array) -> Array:
        return (values.take(self.nodes, axis=-1) * self.weights).sum(axis=-2)


class Grid(ABC):
    """A grid has the nodes of a lattice that lie in a domain, and nodes on its boundary."""

    x: Array  #: ``(d, N)``
    index: Array  #: ``(d, N)``: the lattice coordinates, which are rounded on a boundary
    #: ``(2, d, N)``: the next node backward and forward along each axis, or else the node itself.
    neighbours: Array
    contacts: Contacts
    #: ``(2, nedges)``: from each boundary node to the nodes that it may jump to.
    boundary_edges: Array
    #: Points may lie outside by this much along each axis.
    slack: Array

    def __init__(self, lines: Sequence[Array]) -> None:
        self.lines, self.dimension = tuple(lines), len(lines)
        self.shape = tuple(map(len, lines))
        self.extents = np.array([line[-1] - line[0] for line in lines])

    @abstractmethod
    def state(self) -> State:
        """Return the arrays that define the grid, for a pickle."""

    @abstractmethod
    def arms(self, nodes: Array, steps: Array) -> tuple[Stencil, Array]:
        """Follow integer ``steps`` ``(d, n)`` from some nodes, at most as far as the boundary.

        Returns where each arm ends, and the share of its step that it has covered.
        """

    @abstractmethod
    def _stencil(self, x: Array) -> Stencil:
        """Return weights that are not negative, and reproduce linear functions in the domain."""

    def stencil(self, x: Array, anywhere: bool = False) -> Stencil:
        """Locate points ``(d, n)``. With ``anywhere``, one outside gets the nodes nearest to it."""
        if not np.isfinite(x).all():
            raise ValueError("The points must be finite.")
        found = self._stencil(x)
        if not anywhere and (outside := np.flatnonzero(~self._holds(x, found))).size:
            others = f", as do {len(outside) - 1} more" if len(outside) > 1 else ""
            raise ValueError(
                f"The point {format_point(x[:, outside[0]])} lies outside the domain{others}."
            )
        return found

    def contains(self, x: Array) -> Array:
        """Tell which points lie in the closed domain, up to rounding."""
        gaps = np.abs(self._stencil(x)(self.x) - x)
        return (gaps <= ROUNDING * self.extents[:, None]).all(axis=0)

    def _holds(self, x: Array, found: Stencil) -> Array:
        return (np.abs(found(self.x) - x) <= self.slack[:, None]).all(axis=0)

    @property
    def size(self) -> int:
        return int(self.x.shape[1])

    @property
    def resolution(self) -> float:
        """Return the geometric mean of the numbers of cells along the axes."""
        return float(np.prod(np.subtract(self.shape, 1.0)) ** (1 / self.dimension))

    def spacing_at(self, x: Array) -> Array:
        """Return the mean width of the cells around some points, along each axis."""
        pairs = zip(x, self.lines, strict=True)
        return np.array([np.interp(row, line, np.gradient(line)) for row, line in pairs])

    @cached_property
    def spacing(self) -> Array:
        return self.spacing_at(self.x)

    @cached_property
    def has_neighbour(self) -> Array:
        return np.asarray(self.neighbours != np.arange(self.size))

    @cached_property
    def lengths(self) -> Array:
        """Return the distances to the ``neighbours``, or the spacing where there is none."""
        axes = np.arange(self.dimension)[:, None]
        distances = np.abs(self.x[axes, self.neighbours] - self.x)
        return np.where(self.has_neighbour, distances, self.spacing)

    @cached_property
    def volumes(self) -> Array:
        """Return the share of the domain that each node stands for."""
        volumes = (self.lengths * self.has_neighbour).sum(axis=0).prod(axis=0)
        return volumes / volumes.sum()

    @cached_property
    def boundary(self) -> Array:
        return np.unique(self.contacts.nodes)

    @cached_property
    def is_boundary(self) -> Array:
        found = np.zeros(self.size, dtype=bool)
        found[self.boundary] = True
        return found

    @cached_property
    def nearest_inner(self) -> Array:
        """Return for each boundary node the nearest one inside, and for any other node itself."""
        start, end = self.boundary_edges
        found, inner = np.arange(self.size), np.unique(end[~self.is_boundary[end]])
        if inner.size:
            graph = csr_matrix((np.ones(len(start)), (end, start)), (self.size, self.size))
            sources = dijkstra(graph, indices=inner, min_only=True, return_predecessors=True)[2]
            found = np.where(self.is_boundary & (sources >= 0), sources, found)
        return found

    @property
    def gradient_edges(self) -> Array:
        """Return edges ``(2, n)`` from each boundary node to those its gradient is fitted to."""
        return self.boundary_edges

    @cached_property
    def depths(self) -> Array:
        """Return for each contact how far the next nodes are from its side."""
        nodes, normals = self.contacts.nodes, self.contacts.normals
        return np.linalg.norm(normals * self.spacing[:, nodes], axis=0)

    def between_lines(self, amounts: Array) -> list[Array]:
        """Sum each row of ``amounts`` ``(d, N)`` over the slabs between the lines of its axis."""
        return [
            np.convolve(np.bincount(index, row, len(line)), [0.5, 0.5], "valid")
            for index, row, line in zip(self.index, amounts, self.lines, strict=True)
        ]

    def multilinear(self, coordinates: Array) -> Stencil:
        """Return the stencil of points in lattice coordinates, with flat indices of the lattice."""
        lower = np.clip(coordinates.astype(int), 0, np.array(self.shape)[:, None] - 2)
        nodes = np.ravel_multi_index(tuple(lower), self.shape)[None]
        weights, stride = np.ones(nodes.shape), 1
        for count, fractions in zip(self.shape[::-1], (coordinates - lower)[::-1], strict=True):
            nodes = np.concatenate([nodes, nodes + stride])
            weights = np.concatenate([weights * (1 - fractions), weights * fractions])
            stride *= count
        return Stencil(nodes, weights)

    def random_points(self, most: int) -> tuple[Array, Array]:
        """Return points that are spread like the nodes, and the weights for a mean over them."""
        rng, inner = np.random.default_rng(0), np.flatnonzero(~self.is_boundary)
        nodes = rng.choice(inner, most, replace=False) if len(inner) > most else inner
        backward, forward = self.lengths[..., nodes] / 2
        # The nodes beside a boundary stand for the half cells on it, too.
        backward, forward = (
            np.where(self.is_boundary[self.neighbours[side][:, nodes]], 2 * half, half)
            for side, half in enumerate((backward, forward))
        )
        x = self.x[:, nodes] + rng.uniform(-backward, forward)
        weights = (backward + forward).prod(axis=0) * self.contains(x)
        return x[:, weights > 0], weights[weights > 0] / weights.sum()
