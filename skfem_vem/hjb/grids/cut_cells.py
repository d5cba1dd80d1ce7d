"""The cells into which the lines of a grid cut a polygon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, cross, format_point, ranges
from ...mesh.core.connectivity import Connectivity
from ...mesh.core.error import MeshError
from .grid import to_lattice
from .outline import Polygon, cycles, subdivided

#: A point that is within this share of a cell from a grid line is moved onto it.
_SNAP = 1e-6


@dataclass(frozen=True, eq=False)
class CutCells:
    """The nodes on the boundary come first, and the nodes of the lattice inside it follow."""

    x: Array
    following: Array  #: for each boundary node the next, with the domain on the left
    pieces: Array  #: the edge of the polygon along which that step goes
    cells: Connectivity


def cut(polygon: Polygon, lines: Sequence[Array]) -> CutCells:
    x, following, pieces = _split_at_lines(polygon, lines)
    coordinates = to_lattice(x, lines)
    inner = np.array(np.nonzero(_is_inside(coordinates, following, tuple(map(len, lines)))))
    x = np.hstack([x, [line[index] for line, index in zip(lines, inner, strict=True)]])
    coordinates = np.hstack([coordinates, inner])
    start, end = np.hstack([_edges_along(axis, coordinates, following) for axis in (0, 1)])
    start, end = np.r_[start, end, np.arange(len(following))], np.r_[end, start, following]
    return CutCells(x, following, pieces, _faces(coordinates, start, end))


def _snapped(x: Array, lines: Sequence[Array]) -> Array:
    coordinates = to_lattice(x, lines)
    nearest = np.rint(coordinates).astype(int)
    on_lines = [line[index] for line, index in zip(lines, nearest, strict=True)]
    return np.where(np.abs(coordinates - nearest) < _SNAP, on_lines, x)


def _split_at_lines(polygon: Polygon, lines: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Return the vertices and the crossings with grid lines, their followers and their edges."""
    start = _snapped(polygon.p, lines)
    end, count = start[:, polygon.following], start.shape[1]
    edges, fractions, points = [np.arange(count)], [np.zeros(count)], [start]
    for axis, line in enumerate(lines):
        first = np.searchsorted(line, np.minimum(start[axis], end[axis]), "right")
        counts = np.maximum(np.searchsorted(line, np.maximum(start[axis], end[axis])) - first, 0)
        crossed, some = line[ranges(first, counts)], np.repeat(np.arange(count), counts)
        steps = end[:, some] - start[:, some]
        edges.append(some)
        fractions.append((crossed - start[axis, some]) / steps[axis])
        points.append(_snapped(start[:, some] + fractions[-1] * steps, lines))
    order = np.lexsort((np.concatenate(fractions), np.concatenate(edges)))
    x = np.hstack(points)[:, order]
    pieces, following = subdivided(polygon.following, np.bincount(np.concatenate(edges)))

    is_kept = (x != x[:, following]).any(axis=0)
    for _ in range(len(is_kept).bit_length()):
        following = np.where(is_kept[following], following, following[following])
    x, following = x[:, is_kept], (np.cumsum(is_kept) - 1)[following[is_kept]]
    distinct, counts = np.unique(x, axis=1, return_counts=True)
    if counts.max() > 1:
        raise MeshError(
            f"Two parts of the boundary meet at {format_point(distinct[:, counts.argmax()])}, as "
            f"far as the grid can tell. Make the wall or gap there wider than {_SNAP:g} of a cell."
        )
    return x, following, pieces[is_kept]


def _is_inside(coordinates: Array, following: Array, shape: tuple[int, ...]) -> Array:
    """Tell which nodes of the lattice lie strictly inside, by the winding number along its rows."""
    start, end = coordinates, coordinates[:, following]
    is_downward = end[1] < start[1]
    lower = np.where(is_downward, end, start)
    crosses = (start[1] != end[1]) & (lower[1] % 1 == 0)
    winding = np.zeros(shape, dtype=int)
    places = tuple(np.ceil(lower[:, crosses]).astype(int))
    np.add.at(winding, places, np.where(is_downward, 1, -1)[crosses])
    is_inside = np.cumsum(winding, axis=0) > 0
    is_inside[tuple(start[:, (start % 1 == 0).all(axis=0)].astype(int))] = False
    return is_inside


def _edges_along(axis: int, coordinates: Array, following: Array) -> Array:
    """Return the pairs of nodes that follow each other on a grid line, through the inside."""
    nodes = np.flatnonzero(coordinates[1 - axis] % 1 == 0)
    nodes = nodes[np.lexsort(coordinates[[axis, 1 - axis]][:, nodes])]
    pairs = np.array([nodes[:-1], nodes[1:]])
    pairs = pairs[:, np.equal(*coordinates[1 - axis, pairs])]

    boundary, direction = np.arange(len(following)), np.eye(2)[:, axis, None]
    ahead = coordinates[:, following] - coordinates[:, boundary]
    behind = coordinates[:, np.argsort(following)] - coordinates[:, boundary]
    left_of_ahead, right_of_behind = cross(ahead, direction) > 0, cross(direction, behind) > 0
    leads_inside = np.ones(coordinates.shape[1], dtype=bool)
    leads_inside[boundary] = np.where(
        cross(ahead, behind) > 0, left_of_ahead & right_of_behind, left_of_ahead | right_of_behind
    )
    return pairs[:, leads_inside[pairs[0]]]


def _faces(coordinates: Array, start: Array, end: Array) -> Connectivity:
    """Return the faces on the left of directed edges, by turning as far left as possible."""
    steps = coordinates[:, end] - coordinates[:, start]
    back = coordinates[:, start] - coordinates[:, end]
    # Complex numbers sort by their real parts first.
    keys = start + 1j * np.arctan2(steps[1], steps[0])
    order = np.argsort(keys)
    places = np.searchsorted(keys[order], end + 1j * np.arctan2(back[1], back[0])) - 1
    last_of_node = np.cumsum(np.bincount(start)) - 1
    places = np.where(start[order[places]] == end, places, last_of_node[end])
    faces = cycles(order[places])
    return Connectivity(start[faces.vertices], faces.sizes)
