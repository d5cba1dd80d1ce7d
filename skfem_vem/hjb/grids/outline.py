"""The boundary of a plane domain that is no rectangle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from skfem import Mesh

from ..._arrays import Array, clusters, length, ranges
from ...mesh.core.arcs import bulge, profiles, recognised_corners
from ...mesh.core.connectivity import Connectivity
from ...mesh.core.geometry import Geometry
from ...mesh.core.outline import Outline
from ...mesh.generation.domain import Domain, Ellipse, Region, onto_axes, onto_ellipse
from ...mesh.padded import geometry_of
from ...mesh.polygon import MeshPolygon
from .grid import to_lattice

#: An ellipse has so many chords. Each arc is cut into at least 1/_CHORDS as many pieces as a grid
#: has lines along an axis, so that the polygon gets finer with the grid.
_CHORDS = 64
#: The two faces of a slit are moved apart by this share of the domain, so that grids see both.
_SLIT = 1e-5


@dataclass(frozen=True, eq=False)
class Polygon:
    """A polygon is closed rings of straight edges, each with the domain on its left."""

    p: Array  #: ``(2, n)``: where each edge starts
    following: Array  #: the next edge of the same ring
    sides: Array  #: the side of the outline of which it is a piece

    @property
    def edges(self) -> Array:
        return self.p[:, self.following] - self.p


def subdivided(following: Array, counts: Array) -> tuple[Array, Array]:
    """Return the parent and the follower of each piece, if edges have so many pieces each."""
    parents, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    finer = np.arange(1, len(parents) + 1)
    finer[firsts + counts - 1] = firsts[following]
    return parents, finer


@dataclass(frozen=True, eq=False)
class PlaneOutline:
    """An outline is rings of sides, which are straight or, as for the elements, cubic arcs."""

    p: Array  #: ``(2, n)``: where each side starts
    following: Array
    profiles: Array  #: ``(4, n)``, as for :func:`bulge`, in the ``units``
    units: Array  #: ``(2, 1)``
    names: dict[str, Array]
    ellipse: Ellipse | None = None

    @classmethod
    def of(cls, domain: Region | Mesh) -> PlaneOutline:
        if isinstance(domain, Ellipse):
            angles, sides = 2 * np.pi * np.arange(_CHORDS) / _CHORDS, np.arange(_CHORDS)
            p = onto_axes(domain, np.array([np.cos(angles), np.sin(angles)]))
            return cls(p, np.roll(sides, -1), np.zeros((4, _CHORDS)), np.ones((2, 1)), {}, domain)
        if isinstance(domain, Mesh):
            mesh = MeshPolygon.from_mesh(domain)
            geometry, named = geometry_of(mesh), mesh.boundaries or {}
        else:
            rings = Domain.of(domain, 1)
            geometry, named = Geometry(rings.p, rings.rings), {}
        outline = Outline(geometry, geometry.extents)
        facets = geometry.cells.corner_facets[outline.corners]
        names = {name: np.isin(facets, some) for name, some in named.items()}
        return cls._without_needless_vertices(outline, names)

    @classmethod
    def _without_needless_vertices(cls, outline: Outline, names: dict[str, Array]) -> PlaneOutline:
        curves = profiles(outline, recognised_corners(outline))
        is_curved = np.asarray(curves.any(axis=0))
        is_needed = ~outline.straight | is_curved | is_curved[outline.previous]
        for named in names.values():
            is_needed |= named != named[outline.previous]
        following = outline.following
        while not is_needed[following].all():
            following = np.where(is_needed[following], following, following[following])
        kept, numbers = np.flatnonzero(is_needed), np.cumsum(is_needed) - 1
        return cls(
            _with_slits_opened(outline)[:, kept],
            numbers[following[kept]],
            curves[:, kept],
            outline.units,
            {name: named[kept] for name, named in names.items()},
        )

    @cached_property
    def chords(self) -> Array:
        return self.p[:, self.following] - self.p

    @cached_property
    def is_curved(self) -> Array:
        return np.asarray(self.profiles.any(axis=0) | (self.ellipse is not None))

    @cached_property
    def rings(self) -> Array:
        """Return the number of the ring to which each side belongs."""
        return clusters(len(self.following), np.arange(len(self.following)), self.following)

    def points(self, sides: Array, fractions: Array) -> Array:
        """Return the point at a fraction of each of some sides."""
        chords = self.chords[:, sides]
        x = self.p[:, sides] + fractions * chords
        if self.ellipse is not None:
            return onto_ellipse(self.ellipse, x)
        across = np.array([1, -1])[:, None] * (chords / self.units)[::-1] * self.units
        return x + bulge(self.profiles[:, sides], fractions[:, None])[:, 0] * across

    def _polygon(self, counts: Array) -> Polygon:
        sides, following = subdivided(self.following, counts)
        fractions = ranges(np.zeros_like(counts), counts) / counts[sides]
        return Polygon(self.points(sides, fractions), following, sides)

    def polygon(self, lines: Sequence[Array]) -> Polygon:
        """Return the outline with its arcs in pieces no longer than the cells of a grid."""
        coordinates = to_lattice(self.p, lines)
        cells = length(coordinates[:, self.following] - coordinates)
        counts = np.ceil(np.maximum(cells, max(map(len, lines)) / _CHORDS)).astype(int)
        return self._polygon(np.where(self.is_curved, counts, 1))

    @cached_property
    def bounds(self) -> Array:
        p = self._polygon(np.where(self.is_curved, _CHORDS, 1)).p
        return np.array([p.min(axis=1), p.max(axis=1)]).T

    @cached_property
    def sagitta(self) -> Array:
        """Return how far the arcs are from their chords at most, along each axis."""
        sides = np.arange(len(self.following))
        middles = self.points(sides, np.full(len(sides), 0.5))
        return np.abs(middles - self.p - self.chords / 2).max(axis=1)

    def contains(self, x: Array) -> Array:
        """Tell which points lie within the chords."""
        return self._domain.contains(x)

    @cached_property
    def _domain(self) -> Domain:
        order = cycles(self.following)
        rings = Connectivity(np.arange(len(order.vertices)), order.sizes)
        return Domain(self.p[:, order.vertices], rings)


def cycles(following: Array) -> Connectivity:
    """Return the cycles of a permutation, each in its order."""
    items = np.arange(len(following))
    labels = clusters(len(items), items, following)
    sizes, firsts = np.bincount(labels), np.unique(labels, return_index=True)[1]
    # Doubling the stride finds each item's distance from the first of its cycle in log n passes.
    distances, ahead = np.ones(len(items), dtype=int), following.copy()
    distances[firsts], ahead[firsts] = 0, firsts
    for _ in range(int(sizes.max()).bit_length()):
        distances, ahead = distances + distances[ahead], ahead[ahead]
    return Connectivity(np.lexsort((-distances, labels)), sizes)


def _with_slits_opened(outline: Outline) -> Array:
    """Return the vertices, with those that coincide moved a little into the domain."""
    _, places, counts = np.unique(outline.points, axis=1, return_inverse=True, return_counts=True)
    tangents = outline.edges / length(outline.edges)
    along = tangents + tangents[:, outline.previous]
    inward = np.array([-along[1], along[0]]) * outline.units
    is_tip = np.abs(outline.turns) > np.pi - 1e-9
    is_moved = (counts[places.ravel()] > 1) & ~is_tip
    return outline.points + _SLIT * inward * is_moved
