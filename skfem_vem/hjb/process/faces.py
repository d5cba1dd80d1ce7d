"""The boundary as flat faces, each with one of the problem's conditions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array, cross, dot
from ...mesh.core.boxtree import BoxTree
from ..grids.cut_grid import CutGrid
from ..monotone.walls import Walls
from ..problems.conditions import Dirichlet
from .clearances import Features

#: A point is on a face, or within its ends, up to this share of the domain or of the face.
_ROUNDING = 1e-10
#: In a corner with an angle of up to this, a change of the condition leaves the gradient bounded.
_RIGHT_ANGLE = 1.1 * np.pi / 2
#: A door counts as no wider than this share of the domain.
_WIDEST_DOOR = 0.3


class Faces(ABC):
    """A face is a part of the plane normal · x = offset, and its normal points outward."""

    normals: Array  #: ``(d, nfaces)``
    offsets: Array
    #: ``(d, m)``: the ends of doors, where an exit meets a wall and u has no gradient
    singular_points: Array

    def __init__(self, walls: Walls) -> None:
        self.walls, self.grid, self.conditions = walls, walls.grid, walls.sides.conditions

    @staticmethod
    def of(walls: Walls) -> Faces:
        return _Edges(walls) if isinstance(walls.grid, CutGrid) else _BoxFaces(walls)

    def slack(self, faces: Array) -> Array:
        sizes = self.grid.extents + np.abs([line[0] for line in self.grid.lines]) * 1e-4
        return _ROUNDING * (sizes @ np.abs(self.normals[:, faces]))

    def gaps(self, faces: Array, x: Array) -> Array:
        """Return how far each point is from the plane of its face, on the inner side."""
        return self.offsets[faces] - (self.normals[:, faces] * x).sum(axis=0)

    @cached_property
    def ends_of_doors(self) -> Features:
        """Return the singular points. The size of each is its distance to the next one."""
        points = self.singular_points.T / self.grid.extents
        sizes = np.minimum(KDTree(points).query(points, k=2)[0][:, 1], _WIDEST_DOOR)
        return Features(self.singular_points, sizes, self.grid.extents)

    @abstractmethod
    def meeting(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the pairs of a box with such corners and a face that may meet it."""

    @abstractmethod
    def cover(self, faces: Array, x: Array) -> Array:
        """Tell whether points on the planes of some faces lie within those faces."""

    @abstractmethod
    def numbers(self, faces: Array, x: Array) -> Array:
        """Return the number of the condition at points on some faces."""

    @abstractmethod
    def shifts(self, faces: Array) -> Array:
        """Return what takes periodic faces to the opposite ones."""

    def inside(self, x: Array) -> Array:
        """Return points that rounding may have put just outside, moved back within the bounds."""
        bounds = np.array([line[[0, -1]] for line in self.grid.lines])
        return x.clip(bounds[:, :1], bounds[:, 1:])


class _BoxFaces(Faces):
    """The lower sides of a box come first, and then the upper ones."""

    def __init__(self, walls: Walls) -> None:
        super().__init__(walls)
        identity, lines = np.eye(self.grid.dimension), self.grid.lines
        self.normals = np.hstack([-identity, identity])
        self.offsets = np.array([*(-line[0] for line in lines), *(line[-1] for line in lines)])
        self._is_exit = walls.has(Dirichlet)
        #: For each face the number of its condition, or -1 if it has several.
        self._only = np.full(len(self.offsets), -1)
        for face, normal in enumerate(self.normals.T):
            numbers = np.unique(walls.sides.choice[:, normal @ self.grid.contacts.normals > 0])
            if len(numbers) == 1:
                self._only[face] = numbers[0]
        self.singular_points = self.grid.x[:, self._is_end_of_door()]

    def _is_end_of_door(self) -> Array:
        """Tell which nodes are exits, while a neighbour on the same face is none."""
        grid, found = self.grid, np.zeros(self.grid.size, dtype=bool)
        for axis, is_exit in enumerate(self._is_exit):
            is_wall = np.zeros(grid.size, dtype=bool)
            is_wall[grid.boundary] = (self.walls.numbers[axis] >= 0) & ~is_exit
            exits, along = grid.boundary[is_exit], np.delete(grid.neighbours, axis, axis=1)
            found[exits] |= is_wall[along[..., exits]].any(axis=(0, 1))
        return found

    def meeting(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        faces, boxes = np.nonzero(np.vstack([-lower, upper]) >= self.offsets[:, None])
        return boxes, faces

    def cover(self, faces: Array, x: Array) -> Array:
        return np.ones(len(faces), dtype=bool)

    def numbers(self, faces: Array, x: Array) -> Array:
        if (self._only[faces] >= 0).all():
            return self._only[faces]
        points, axes = np.arange(len(faces)), faces % self.grid.dimension
        x = x.copy()
        x[axes, points] = self.offsets[faces] * self.normals[axes, faces]
        stencil = self.grid.stencil(x, anywhere=True)
        places = self.walls.places(stencil.nodes).clip(max=len(self.grid.boundary) - 1)
        # A node at the end of a door has the door's condition, but the facet beyond it has not.
        merits = np.where(stencil.weights > 0, stencil.weights + ~self._is_exit[axes, places], 0)
        return self.walls.numbers[axes, places[merits.argmax(axis=0), points]]

    def shifts(self, faces: Array) -> Array:
        return -self.normals[:, faces] * self.grid.extents[:, None]


class _Edges(Faces):
    """The edges of a cut grid's polygon are joined as far as they go straight on, and are alike."""

    def __init__(self, walls: Walls) -> None:
        super().__init__(walls)
        grid = self.grid
        assert isinstance(grid, CutGrid)
        choice = walls.sides.choice[0, : len(grid.following)]
        is_first = ~grid.is_straight | (choice != choice[grid.previous])
        following = grid.following
        while not is_first[following].all():
            following = np.where(is_first[following], following, following[following])
        firsts = np.flatnonzero(is_first)
        self._numbers, self._shifts = choice[firsts], walls.sides.shifts[:, firsts]
        self._starts, ends = grid.x[:, firsts], grid.x[:, following[firsts]]
        self._chords = ends - self._starts
        self.normals = np.array([self._chords[1], -self._chords[0]]) / np.hypot(*self._chords)
        self.offsets = dot(self.normals, self._starts)
        back, ahead = (
            (grid.x[:, nodes[firsts]] - self._starts) / grid.extents[:, None]
            for nodes in (grid.previous, grid.following)
        )
        angles = np.arctan2(cross(ahead, back), dot(ahead, back)) % (2 * np.pi)
        is_exit = np.array([isinstance(item, Dirichlet) for item in self.conditions])[choice]
        changes = is_exit[firsts] != is_exit[grid.previous[firsts]]
        self.singular_points = self._starts[:, changes & (angles > _RIGHT_ANGLE)]
        margins = _ROUNDING * grid.extents[:, None]
        corners = np.minimum(self._starts, ends) - margins, np.maximum(self._starts, ends) + margins
        self._tree = BoxTree(*corners)

    def meeting(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        none = np.empty(0, dtype=int)
        boxes, faces = zip((none, none), *self._tree.meeting(lower, upper), strict=True)
        return np.concatenate(boxes), np.concatenate(faces)

    def cover(self, faces: Array, x: Array) -> Array:
        units = self.grid.extents[:, None]
        chords, offsets = self._chords[:, faces] / units, (x - self._starts[:, faces]) / units
        lengths = np.hypot(*chords)
        return np.abs(dot(offsets, chords) / lengths - lengths / 2) <= lengths / 2 + _ROUNDING

    def numbers(self, faces: Array, x: Array) -> Array:
        return self._numbers[faces]

    def shifts(self, faces: Array) -> Array:
        return self._shifts[:, faces]
