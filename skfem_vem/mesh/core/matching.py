"""The pairing of the edges on periodic sides, which a shift takes onto each other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, dot, format_point, length, plain
from .geometry import Geometry
from .locate import nearest_on_segments

#: About so many pairs of edges are compared at once, which bounds the memory.
_PAIRS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Matches:
    """Each match pairs an edge with the one across the period that holds or equals it.

    Edges are given as corners of their cells. They differ if refinement has divided one side.
    """

    short: Array  #: the shorter edge of each pair, or either if they are equal
    long: Array  #: the edge on the other side that holds the short one, or equals it
    fractions: Array  #: ``(n, 2)``, where on the long edge the short one starts and ends


def checked_shift(shift: ArrayLike) -> Array:
    vector = plain(shift, "shift", float).copy()
    if vector.shape != (2,) or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(f"A shift is two finite numbers that are not both zero, not {shift!r}.")
    return vector


def matches_of(geometry: Geometry, shift: Array) -> Matches:
    """Pair the boundary edges that ``shift`` maps onto each other; raise if they do not match."""
    cells, units = geometry.cells, geometry.units[:, None]
    corners = cells.boundary_corners
    start = geometry.p[:, cells.vertices[corners]] / units
    edges = geometry.p[:, cells.ends[corners]] / units - start
    slack = np.minimum(1e-6 * np.ptp(start, axis=1).max(), 1e-3 * length(edges))
    slack += 16 * np.spacing(np.abs(start).max())
    found, landed = [], []
    for sign in (1, -1):
        moved = start + sign * shift[:, None] / units
        short, long = _opposite(moved + edges / 2, start, edges, slack)
        ends = moved[:, short, None] + edges[:, short, None] * [0, 1]
        fractions, gaps = nearest_on_segments(ends, start[:, long, None], edges[:, long, None])
        at_vertex = np.abs(fractions - fractions.round()) * length(edges[:, long, None])
        fractions = np.where(at_vertex < slack[short, None], fractions.round(), fractions)
        kept = gaps.max(axis=1) < slack[short]
        if sign < 0:  # equal edges have already been found from the other side
            kept &= np.ptp(fractions, axis=1) < 1
        found.append((short[kept], long[kept], fractions[kept]))
        landed += [short, long]
    short, long, fractions = map(np.concatenate, zip(*found, strict=True))
    if not (touched := np.concatenate(landed)).size:
        raise ValueError(
            f"The shift {format_point(shift)} takes no side of the mesh onto an opposite one."
        )
    covered = np.bincount(long, np.ptp(fractions, axis=1), len(corners)).astype(float)
    covered[short] = 1
    if (unmatched := touched[np.abs(covered[touched] - 1) > 1e-6]).size:
        where = format_point(((start + edges / 2) * units)[:, unmatched[0]])
        raise ValueError(
            f"The periodic sides do not match: the shift {format_point(shift)} does not take the "
            f"ends of the edge at {where} to vertices. Use a mesh with the same vertices on both "
            "sides, such as a grid; it may be refined and graded freely."
        )
    return Matches(corners[short], corners[long], fractions)


def _opposite(points: Array, start: Array, edges: Array, slack: Array) -> tuple[Array, Array]:
    """Find the edges whose entry of ``points`` lies on an edge that runs the opposite way.

    Returns their indices, and those of the opposite edges.
    """
    low, high = start.min(axis=1, keepdims=True), start.max(axis=1, keepdims=True)
    inside = np.flatnonzero(((points > low - slack) & (points < high + slack)).all(axis=0))
    pairs = []
    for some in np.array_split(inside, 1 + len(inside) * len(slack) // _PAIRS_AT_ONCE):
        gaps = nearest_on_segments(points[:, some, None], start[:, None], edges[:, None])[1]
        gaps[dot(edges[:, some, None], edges[:, None]) >= 0] = np.inf
        pairs.append(np.array([some, gaps.argmin(axis=1)])[:, gaps.min(axis=1) < slack[some]])
    short, long = np.hstack(pairs)
    return short, long
