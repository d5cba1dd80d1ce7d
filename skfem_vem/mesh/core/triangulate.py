"""Cut simple polygons into triangles by clipping ears, many polygons at a time."""

import numpy as np

from ..._arrays import Array, cross, length

_TINY = np.finfo(float).tiny


def triangulate(xy: Array) -> Array:
    """Cut counter-clockwise polygons ``(2, ncells, n)`` into triangles ``(ncells, n - 2, 3)``.

    The best-shaped ear goes first, so hanging nodes give no flat triangles. A polygon
    that is not simple yields a triangle whose area is not positive.
    """
    _, ncells, n = xy.shape
    if n == 3:
        return np.broadcast_to(np.arange(3), (ncells, 1, 3))
    xy = xy - xy[:, :, :1]
    cells = np.arange(ncells)
    before = np.tile(np.roll(np.arange(n), 1), (ncells, 1))
    after = np.tile(np.roll(np.arange(n), -1), (ncells, 1))
    clipped = np.zeros((ncells, n), dtype=bool)

    def ear(tip: Array) -> Array:
        return np.array([before[cells, tip], tip, after[cells, tip]])

    scores = np.stack([_score(xy, ear(np.full(ncells, i)), clipped) for i in range(n)], axis=1)
    # Without this bias, rounding would choose between the equal ears of a symmetric cell.
    bias = 1 - 1e-6 * np.arange(n)
    triangles = np.empty((ncells, n - 2, 3), dtype=int)
    for step in range(n - 2):
        left, tip, right = corners = ear((scores * bias).argmax(axis=1))
        triangles[:, step] = corners.T
        after[cells, left], before[cells, right] = right, left
        clipped[cells, tip] = True
        scores[cells, tip] = -np.inf
        if step < n - 4:
            for neighbour in (left, right):
                scores[cells, neighbour] = _score(xy, ear(neighbour), clipped)
    return triangles


def _score(xy: Array, ear: Array, clipped: Array) -> Array:
    """Rate one ear of each cell; the score is negative if the triangle is not an ear.

    The score is the smaller of the height and the clearance from other vertices, divided by the
    longest side.
    """
    cells = np.arange(xy.shape[1])
    corners = xy[:, cells, ear]
    sides = np.roll(corners, -1, axis=1) - corners
    lengths = length(sides) + _TINY
    outside = cross(xy[:, None] - corners[..., None], (sides / lengths)[..., None]).max(axis=0)
    outside[clipped] = np.inf
    outside[cells, ear] = np.inf
    longest = lengths.max(axis=0)
    height = cross(sides[:, 0], sides[:, 1]) / longest
    return np.minimum(height, outside.min(axis=1)) / longest
