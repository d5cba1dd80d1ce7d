"""From raw points and cells to a valid mesh: mend what is harmless, refuse the rest."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, length
from ..._stored import Stored
from ..core.connectivity import Connectivity, edge_keys
from ..core.error import MeshError
from ..core.geometry import Geometry, signed_areas
from ..core.tags import as_facets, edge_finder
from .check import check_no_overlap, check_simple, plane_points
from .mend import joined, merged_points
from .precision import evident_steps
from .raw import RawMesh
from .seams import Crack, Seams

#: Points closer than this times the width of their cells are merged.
DEFAULT_TOLERANCE = 1e-6
#: These are tried on a crack, so that the error can name a tolerance that closes it.
_LARGER_TOLERANCES = 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 9e-3


@dataclass(frozen=True, eq=False)
class Repairs(Stored, stored_as="mesh.Repairs"):
    """This record lists what was mended in a mesh. Cells keep their numbers; points may not.

    It is false if nothing was, and prints as a summary.
    """

    point_map: Array  #: for each given point its number in the mesh, or -1 if no cell has it
    unused_points: Array  #: given points that no cell has
    merged_points: Array  #: given points that gave way to another at the same place
    #: ``(2, n)`` given points that were joined by an edge of rounding length
    collapsed_edges: Array
    repeated_vertices: Array  #: cells that listed a vertex twice in a row
    reversed_cells: Array  #: cells that were clockwise
    hanging_nodes: Array  #: ``(2, n)`` cells, and the vertices that were added to their lists
    dropped_z: float | None  #: the constant third coordinate, if there was one

    def __bool__(self) -> bool:
        return bool(self._findings())

    def __repr__(self) -> str:
        return "; ".join(self._findings()) or "nothing mended"

    def _findings(self) -> list[str]:
        counted = {
            "unused points dropped": self.unused_points,
            "points merged": self.merged_points,
            "edges of rounding length collapsed": self.collapsed_edges,
            "cells freed of a repeated vertex": self.repeated_vertices,
            "clockwise cells reversed": self.reversed_cells,
            "hanging nodes added to cells": self.hanging_nodes,
        }
        findings = [f"{what}: {items.shape[-1]}" for what, items in counted.items() if items.size]
        if self.dropped_z:
            findings.append(f"z = {self.dropped_z:g} dropped")
        return findings


def build(
    raw: RawMesh, tolerance: float, keep_slits: bool
) -> tuple[Geometry, dict[str, Array] | None, Repairs]:
    """Mend a raw mesh; return its geometry, its named boundaries, and the record of repairs."""
    if not 0 <= tolerance < 1e-2:
        raise ValueError(f"tolerance is relative to a cell and must lie in [0, 0.01): {tolerance}")
    try:
        return _built(raw, tolerance, keep_slits)
    except Crack as crack:
        fault = str(crack)
    cure = "No tolerance joins them, so give the coordinates with more digits"
    for larger in (t for t in _LARGER_TOLERANCES if t > tolerance):
        with suppress(MeshError):
            _built(raw, larger, keep_slits)
            cure = f"Pass tolerance={larger:g} to join them"
            break
    raise MeshError(f"{fault} {cure}, or pass keep_slits=True to leave them apart.")


def _built(
    raw: RawMesh, tolerance: float, keep_slits: bool
) -> tuple[Geometry, dict[str, Array] | None, Repairs]:
    given, cells = plane_points(raw.p, raw.cells), raw.cells
    used, vertices = np.unique(cells.vertices, return_inverse=True)
    p, cells = given[:, used], Connectivity(vertices, cells.sizes)
    leader = merged_points(p, cells, tolerance, only_edges=keep_slits)
    steps = evident_steps(p) if tolerance and not keep_slits else 0 * p
    if steps.any() and (duplicates := _rounded_duplicates(p, cells, leader, steps)).size:
        leader = joined(p, *np.hstack([duplicates, [np.arange(len(leader)), leader]]))
    kept, renumbered = np.unique(leader, return_inverse=True)
    point_map = np.full(given.shape[1], -1)
    point_map[used] = renumbered
    p, steps = p[:, kept], steps[:, kept]

    cells = Connectivity(point_map[raw.cells.vertices], cells.sizes)
    degenerate = cells.vertices == cells.ends
    first, second = raw.cells.vertices[degenerate], raw.cells.ends[degenerate]
    short = length(given[:, first] - given[:, second]) > 0
    _, distinct = np.unique(edge_keys(first, second)[short], return_index=True)
    cells = cells.keeping(~degenerate)
    check_simple(p, cells)
    clockwise = signed_areas(p, cells) < 0
    cells = cells.reversed(clockwise)

    edges = np.array([cells.vertices, cells.ends])
    hanging = np.empty((2, 0), dtype=int)
    if not keep_slits:
        seams = Seams(p, cells, tolerance, steps)
        corners, nodes, fractions = seams.hanging_nodes()
        if corners.size:
            hanging = np.array([cells.owner[corners], nodes])
            cells, parents = cells.inserting(corners, nodes, fractions)
            edges = edges[:, parents]
            check_simple(p, cells)
            seams = Seams(p, cells, tolerance, steps)
        seams.require_closed()
    geometry = Geometry(p, cells)
    check_no_overlap(geometry)

    repairs = Repairs(
        point_map=point_map,
        unused_points=np.flatnonzero(point_map < 0),
        merged_points=used[leader != np.arange(len(used))],
        collapsed_edges=np.array([first, second])[:, short][:, distinct],
        repeated_vertices=np.unique(raw.cells.owner[degenerate][~short]),
        reversed_cells=np.flatnonzero(clockwise),
        hanging_nodes=hanging,
        dropped_z=float(raw.p[2, used[0]]) if len(raw.p) == 3 else None,
    )
    return geometry, _named_facets(raw, cells, point_map, edges), repairs


def _rounded_duplicates(p: Array, cells: Connectivity, leader: Array, steps: Array) -> Array:
    """Return the pairs of points ``(2, n)`` that were one before the coordinates were rounded."""
    cells = Connectivity(leader[cells.vertices], cells.sizes)
    cells = cells.keeping(cells.vertices != cells.ends)
    if (cells.sizes < 3).any():  # that is refused later
        return np.empty((2, 0), dtype=int)
    with suppress(MeshError), np.errstate(all="ignore"):
        return Seams(p, cells.reversed(signed_areas(p, cells) < 0), 0, steps).duplicates()
    return np.empty((2, 0), dtype=int)


def _named_facets(
    raw: RawMesh, cells: Connectivity, point_map: Array, edges: Array
) -> dict[str, Array] | None:
    """Return the facets of each named boundary in the mended mesh.

    A name may belong to an edge from before hanging nodes were added, or to a part of one.
    """
    if not raw.boundaries:
        return None
    among = edge_finder(edges)
    parts = np.array([cells.vertices, cells.ends])
    pairs = {}
    for name, given in raw.boundaries.items():
        pair = point_map[given[:, ((given >= 0) & (given < len(point_map))).all(axis=0)]]
        along, against = among(pair), among(pair[::-1])
        pairs[name] = np.hstack([pair, parts[:, along], parts[::-1, against]])
    return as_facets(cells, pairs, raw.oriented)
