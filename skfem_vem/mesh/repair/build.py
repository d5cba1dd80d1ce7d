"""From raw points and cells to a valid mesh: mend what is harmless, refuse the rest."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, length
from ..._stored import Stored
from ..core.connectivity import Connectivity, edge_keys
from ..core.geometry import Geometry, signed_areas
from ..core.tags import among, as_facets
from .check import check_no_overlap, check_simple, plane_points
from .mend import check_no_crack, hanging_nodes, merged_points
from .raw import RawMesh

DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Repairs(Stored, stored_as="mesh.Repairs"):
    """What was mended while a mesh was made. Cells keep their numbers; points may not.

    It is false if nothing was, and prints as a summary.
    """

    point_map: Array  #: for each given point its number in the mesh, or -1 if no cell has it
    unused_points: Array  #: given points that no cell has
    merged_points: Array  #: given points that gave way to another at the same place
    collapsed_edges: (
        Array  #: ``(2, n)`` given points that were joined by an edge of rounding length
    )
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
        return findings + ([f"z = {self.dropped_z:g} dropped"] if self.dropped_z else [])


def build(
    raw: RawMesh, tolerance: float, keep_slits: bool
) -> tuple[Geometry, dict[str, Array] | None, Repairs]:
    """The mended geometry, its named boundaries, and the record of what was done."""
    if not 0 <= tolerance < 1e-2:
        raise ValueError(f"tolerance is relative to a cell and must lie in [0, 0.01): {tolerance}")
    given, cells = plane_points(raw.p, raw.cells), raw.cells
    used, vertices = np.unique(cells.vertices, return_inverse=True)
    leader = merged_points(
        given[:, used], Connectivity(vertices, cells.sizes), tolerance, only_edges=keep_slits
    )
    kept, renumbered = np.unique(leader, return_inverse=True)
    point_map = np.full(given.shape[1], -1)
    point_map[used] = renumbered
    p = given[:, used[kept]]

    cells = Connectivity(point_map[cells.vertices], cells.sizes)
    void = cells.vertices == cells.ends
    first, second = raw.cells.vertices[void], raw.cells.ends[void]
    short = length(given[:, first] - given[:, second]) > 0
    _, distinct = np.unique(edge_keys(first, second)[short], return_index=True)
    cells = cells.keeping(~void)
    check_simple(p, cells)
    clockwise = signed_areas(p, cells) < 0
    cells = cells.reversed(clockwise)

    edges = np.array([cells.vertices, cells.ends])
    hanging = np.empty((2, 0), dtype=int)
    if not keep_slits:
        corners, nodes, fractions = hanging_nodes(p, cells, tolerance)
        if corners.size:
            hanging = np.array([cells.owner[corners], nodes])
            cells, parents = cells.inserting(corners, nodes, fractions)
            edges = edges[:, parents]
            check_simple(p, cells)
        check_no_crack(p, cells, tolerance)
    geometry = Geometry(p, cells)
    check_no_overlap(geometry)

    repairs = Repairs(
        point_map=point_map,
        unused_points=np.flatnonzero(point_map < 0),
        merged_points=used[leader != np.arange(len(used))],
        collapsed_edges=np.array([first, second])[:, short][:, distinct],
        repeated_vertices=np.unique(raw.cells.owner[void][~short]),
        reversed_cells=np.flatnonzero(clockwise),
        hanging_nodes=hanging,
        dropped_z=float(raw.p[2, used[0]]) if len(raw.p) == 3 else None,
    )
    return geometry, _named_facets(raw, cells, point_map, edges), repairs


def _named_facets(
    raw: RawMesh, cells: Connectivity, point_map: Array, edges: Array
) -> dict[str, Array] | None:
    """A name may belong to an edge from before hanging nodes were added, or to a part of one."""
    pairs = {}
    for name, given in raw.boundaries.items():
        pair = point_map[given[:, ((given >= 0) & (given < len(point_map))).all(axis=0)]]
        along, against = among(edges, pair)
        parts = np.array([cells.vertices, cells.ends])
        pairs[name] = np.hstack([pair, parts[:, along], parts[::-1, against]])
    return as_facets(cells, pairs, raw.oriented)
