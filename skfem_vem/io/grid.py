"""VTK's unstructured grid, which its XML and legacy files both store."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh, index_cells
from .shapes import OUTLINES, refusal
from .text import integers

VERTEX, LINE, TRIANGLE, STRIP, POLYGON, QUAD = 2, 4, 5, 6, 7, 9
#: The arrays, and their bits, that mark a cell as another piece's, as refined or as hidden.
GHOSTS = {"vtkGhostType": 1 | 8 | 32, "vtkGhostLevels": 255}
#: The plane cells of fixed size, by VTK's number for their type.
_SHAPES = {
    5: "triangle",
    8: "pixel",
    9: "quad",
    22: "triangle6",
    23: "quad8",
    28: "quad9",
    34: "triangle7",
}
_NODES = {5: 3, 8: 4, 9: 4, 22: 6, 23: 8, 28: 9, 34: 7}
_POINTS_AND_LINES = [0, 1, 2, 3, 4, 21, 35, 68]
_VOLUMES = {
    10: "tetra",
    11: "voxel",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
    15: "wedge",
    16: "wedge",
    24: "tetra10",
    25: "hexahedron20",
    29: "hexahedron27",
    42: "polyhedron",
}


@dataclass(frozen=True, eq=False)
class Grid:
    points: Array  #: ``(n, 3)``
    cells: Connectivity
    types: Array
    point_arrays: dict[str, Array] = field(default_factory=dict)  #: each ``(n, components)``
    cell_arrays: dict[str, Array] = field(default_factory=dict)
    notes: Array | None = None  #: the bytes of this package's metadata; see ``notes.py``
    unread: tuple[str, ...] = ()  #: the names of the arrays that were skipped


def cells_from_offsets(connectivity: Array, ends: Array) -> Connectivity:
    sizes = np.diff(ends, prepend=0)
    if (sizes < 0).any() or (ends[-1] if len(ends) else 0) != len(connectivity):
        raise MeshError("The offsets of the cells do not fit their connectivity.")
    return index_cells(connectivity, sizes)


def joined(parts: list[Connectivity]) -> Connectivity:
    empty = [np.empty(0, dtype=np.int64)]
    vertices, sizes = [part.vertices for part in parts], [part.sizes for part in parts]
    return Connectivity(np.concatenate(empty + vertices), np.concatenate(empty + sizes))


def to_mesh(grid: Grid) -> RawMesh:
    if len(grid.types) != len(grid.cells):
        raise MeshError(f"There are {len(grid.cells)} cells but {len(grid.types)} cell types.")
    for arrays, count in (
        (grid.point_arrays, len(grid.points)),
        (grid.cell_arrays, len(grid.cells)),
    ):
        for name, values in arrays.items():
            if len(values) != count:
                raise MeshError(f"The array {name!r} has {len(values)} rows, not {count}.")
    cells, source = _polygons(grid.cells, grid.types)
    for name, bits in GHOSTS.items():
        if name in grid.cell_arrays:
            is_own = integers(grid.cell_arrays[name][source, 0], name) & bits == 0
            cells, source = cells.subset(np.flatnonzero(is_own)), source[is_own]
    point_data = _data(grid.point_arrays, np.s_[:])
    cell_data = _data(grid.cell_arrays, source)
    p = grid.points.T.astype(float)
    return RawMesh(p, cells, point_data=point_data, cell_data=cell_data, unread=grid.unread)


def _data(arrays: dict[str, Array], rows: Array | slice) -> dict[str, Array]:
    """Return these rows of all arrays but the ghost flags, with a single column as a vector."""
    return {
        name: (values[:, 0] if values.shape[1] == 1 else values)[rows]
        for name, values in arrays.items()
        if name not in GHOSTS
    }


def _polygons(cells: Connectivity, types: Array) -> tuple[Connectivity, Array]:
    """Return the plane cells in their order, and the row of the file from which each comes."""
    unknown = np.flatnonzero(~np.isin(types, [*_SHAPES, *_POINTS_AND_LINES, STRIP, POLYGON]))
    if unknown.size:
        kind = int(types[unknown[0]])
        raise refusal(_VOLUMES.get(kind, f"number {kind}"), f"cell {unknown[0]}")
    sources = [np.flatnonzero(types == POLYGON)]
    parts = [cells.subset(sources[0])]

    def add(rows: Array, corners: Array) -> None:
        sources.append(rows)
        parts.append(
            Connectivity(cells.vertices[corners].ravel(), np.full(len(rows), corners.shape[1]))
        )

    for kind, name in _SHAPES.items():
        rows = np.flatnonzero(types == kind)
        if (wrong := rows[cells.sizes[rows] != _NODES[kind]]).size:
            raise MeshError(f"Cell {wrong[0]} is a {name} with {cells.sizes[wrong[0]]} vertices.")
        add(rows, cells.starts[rows, None] + OUTLINES[name])
    corners = cells.corners_of(np.flatnonzero(types == STRIP))
    corners = corners[corners + 2 < (cells.starts + cells.sizes)[cells.owner[corners]]]
    add(cells.owner[corners], corners[:, None] + np.arange(3))
    source = np.concatenate(sources)
    order = np.argsort(source, kind="stable")
    return joined(parts).subset(order), source[order]
