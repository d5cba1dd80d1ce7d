"""A Delaunay triangulation that follows moving points by flipping edges.

Seeds move little in a step of Lloyd's method, so this is several times faster than starting anew.
"""

import numpy as np
from scipy.spatial import Delaunay

from ..._arrays import Array, cross, dot
from ..core.error import MeshError

#: If moving or flipping has not finished after so many rounds, the triangulation starts anew.
_MOST_ROUNDS = 40


def following(edges: Array) -> Array:
    """Return the next half-edge of the same triangle."""
    return edges + np.where(edges % 3 == 2, -2, 1)


class Triangulation:
    """The triangles are stored as half-edges, three to a triangle.

    Half-edge e belongs to triangle e // 3 and leaves ``vertices[e]``. Its reverse is ``twins[e]``.
    """

    def __init__(self, points: Array) -> None:
        self._start_anew(points)

    def _start_anew(self, points: Array) -> None:
        delaunay = Delaunay(points.T)
        if len(delaunay.coplanar):
            point, _, other = delaunay.coplanar[0]
            raise MeshError(f"Seeds {min(point, other)} and {max(point, other)} coincide.")
        self.points = points.copy()
        self.vertices = delaunay.simplices.ravel().astype(np.int64)
        beyond = delaunay.neighbors[:, [2, 0, 1]].ravel()
        ends = self.vertices[following(np.arange(len(beyond)))]
        slot = (delaunay.simplices[beyond] == ends[:, None]).argmax(axis=1)
        self.twins = np.where(beyond < 0, -1, 3 * beyond + slot)

    def spokes(self, triangles: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        """Return the first corner of each triangle, and the vectors to the other two."""
        a, b, c = (
            self.points.take(column, axis=1) for column in self.vertices.reshape(-1, 3)[triangles].T
        )
        return a, b - a, c - a

    def move(self, points: Array) -> None:
        """Update the triangulation for moved points. Those on the convex hull must not move."""
        if points.shape != self.points.shape or not self._follow(points):
            self._start_anew(points)

    def _follow(self, target: Array) -> bool:
        """Move the points to ``target`` by flipping edges, and tell whether that succeeded."""
        for _ in range(_MOST_ROUNDS):
            moving = np.flatnonzero((self.points != target).any(axis=0))
            if not moving.size:
                return True
            touched = np.zeros(target.shape[1], dtype=bool)
            touched[moving] = True
            triangles = np.flatnonzero(touched[self.vertices].reshape(-1, 3).any(axis=1))
            start, self.points = self.points, target.copy()
            # Corners of a triangle that would turn over go part of the way, and on after the flips.
            for _ in range(_MOST_ROUNDS):
                turned = triangles[~(cross(*self.spokes(triangles)[1:]) > 0)]
                if not turned.size:
                    break
                held = self.vertices.reshape(-1, 3)[turned].ravel()
                self.points[:, held] = (self.points[:, held] + start[:, held]) / 2
            if turned.size or not self._flip_until_delaunay(triangles):
                return False
        return False

    def _flip_until_delaunay(self, triangles: Array) -> bool:
        for _ in range(_MOST_ROUNDS):
            suspect = np.zeros(len(self.twins) + 1, dtype=bool)
            suspect[:-1].reshape(-1, 3)[triangles] = True
            suspect[self.twins[suspect[:-1]]] = True
            edges = np.flatnonzero(suspect[:-1] & (self.twins > np.arange(len(self.twins))))
            edges = edges[self._violates_delaunay(edges)]
            if not edges.size:
                return True
            # A triangle takes part in one flip a round.
            triangles = np.array([edges, self.twins[edges]]) // 3
            claim = np.full(len(self.twins) // 3, len(self.twins))
            np.minimum.at(claim, triangles.ravel(), np.tile(edges, 2))
            self._flip(edges[(claim[triangles] == edges).all(axis=0)])
        return False

    def _violates_delaunay(self, edges: Array) -> Array:
        """Tell whether the two angles opposite each edge add up to more than π."""
        twins = self.twins[edges]
        slots = edges, twins, following(following(edges)), following(following(twins))
        a, b, c, d = (self.points.take(self.vertices[slot], axis=1) for slot in slots)
        first = dot(a - c, b - c) * cross(b - d, a - d)
        second = dot(a - d, b - d) * cross(a - c, b - c)
        return first + second < -1e-13 * dot(a - b, a - b) ** 2

    def _flip(self, edges: Array) -> None:
        pair = np.array([edges, self.twins[edges]])
        before = following(following(pair))
        self.vertices[pair] = self.vertices[before[::-1]]
        place = np.append(np.arange(len(self.twins)), -1)
        place[before[::-1]], place[pair] = pair, before
        self.twins[place[:-1]] = place[self.twins]
