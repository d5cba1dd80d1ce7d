"""VTK's unstructured grid, which its XML and legacy files both store.

What VTK has no place for goes, as JSON, into the field array ``skfem_vem``: the boundaries,
and each array's true name, shape and type. ``version`` there numbers this layout.
"""

import json
import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._warnings import warn
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh, index_cells
from .shapes import OUTLINES, refusal

NOTES = "skfem_vem"
_VERSION = 1
VERTEX, LINE, TRIANGLE, STRIP, POLYGON = 2, 4, 5, 6, 7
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
    42: "polyhedron",
}
_VOLUMES |= {15: "wedge", 16: "wedge", 24: "tetra10", 25: "hexahedron20", 29: "hexahedron27"}


@dataclass(frozen=True, eq=False)
class Grid:
    points: Array  #: ``(n, 3)``
    cells: Connectivity
    types: Array
    point_arrays: dict[str, Array] = field(default_factory=dict)  #: each ``(n, components)``
    cell_arrays: dict[str, Array] = field(default_factory=dict)
    notes: Array | None = None  #: bytes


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
    point_data = {n: v[:, 0] if v.shape[1] == 1 else v for n, v in grid.point_arrays.items()}
    cell_data = {
        n: (v[:, 0] if v.shape[1] == 1 else v)[source] for n, v in grid.cell_arrays.items()
    }
    mesh = RawMesh(grid.points.T.astype(float), cells, point_data=point_data, cell_data=cell_data)
    if grid.notes is None:
        return mesh
    try:
        return _annotated(mesh, json.loads(grid.notes.astype(np.uint8).tobytes()))
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        SyntaxError,
    ) as error:
        if isinstance(error, MeshError):
            raise
        raise MeshError(f"The field array {NOTES} is damaged.") from error


def _polygons(cells: Connectivity, types: Array) -> tuple[Connectivity, Array]:
    """The plane cells in their order, and the row of the file from which each comes."""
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


def _checksum(cells: Connectivity) -> int:
    return zlib.crc32(np.concatenate([cells.sizes, cells.vertices]).astype("<i8").tobytes())


def _annotated(mesh: RawMesh, notes: dict[str, Any]) -> RawMesh:
    if notes["version"] > _VERSION:
        raise MeshError("The file was written by a newer skfem-vem; upgrade to read it.")
    boundaries = {
        name: np.array(p, dtype=np.int64).reshape(2, -1) for name, p in notes["boundaries"].items()
    }
    intact = notes["checksum"] == _checksum(mesh.cells)
    if boundaries and not intact:
        warn(
            "Another program has changed the cells of this file, so its named boundaries are lost."
        )

    def restored(arrays: dict[str, Array], described: dict[str, Any]) -> dict[str, Array]:
        result = {}
        for stored, values in arrays.items():
            name, shape, dtype = described.get(stored, (stored, None, None))
            if shape is not None:
                padded = values.reshape(len(values), *_padded_shape(tuple(shape)))
                values = padded[(slice(None), *map(slice, shape))].astype(dtype)
            result[name] = values
        return result

    cell_data = dict(mesh.cell_data)
    flags = {name: cell_data.pop(s) for s, name in notes["subdomains"].items() if s in cell_data}
    return replace(
        mesh,
        boundaries=boundaries if intact else {},
        oriented=frozenset(notes["oriented"]),
        subdomains={name: np.flatnonzero(inside) for name, inside in flags.items()},
        point_data=restored(mesh.point_data, notes["point_data"]),
        cell_data=restored(cell_data, notes["cell_data"]),
        deliberate=intact,
    )


def _padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """ParaView knows vectors and tensors only in three dimensions."""
    return (3,) * len(shape) if shape in ((2,), (2, 2)) else shape


def _add(arrays: dict[str, Array], name: str, values: Array) -> str:
    """Store ``values`` under a printable and unused name, which is returned."""
    stored = "".join(c if c.isprintable() else "_" for c in name) or "_"
    while stored in arrays:
        stored += "_"
    dtype = {"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:])
    padded = np.zeros((len(values), *_padded_shape(values.shape[1:])), dtype)
    padded[tuple(map(slice, values.shape))] = values
    arrays[stored] = padded.reshape(len(values), -1)
    return stored


def from_mesh(mesh: RawMesh) -> Grid:
    point_arrays: dict[str, Array] = {}
    cell_arrays: dict[str, Array] = {}

    def described(arrays: dict[str, Array], data: dict[str, Array]) -> dict[str, Any]:
        return {_add(arrays, n, v): (n, v.shape[1:], v.dtype.name) for n, v in data.items()}

    def flags(cells: Array) -> Array:
        inside = np.zeros(len(mesh.cells), dtype=bool)
        inside[cells if cells.size else []] = True
        return inside

    notes = {
        "version": _VERSION,
        "checksum": _checksum(mesh.cells),
        "point_data": described(point_arrays, mesh.point_data),
        "cell_data": described(cell_arrays, mesh.cell_data),
        "subdomains": {
            _add(cell_arrays, f"subdomain:{n}", flags(c)): n for n, c in mesh.subdomains.items()
        },
        "boundaries": {name: pairs.tolist() for name, pairs in mesh.boundaries.items()},
        "oriented": sorted(mesh.oriented),
    }
    points = mesh.xyz
    types = np.where(mesh.cells.sizes == 3, TRIANGLE, POLYGON).astype(np.uint8)
    encoded = np.frombuffer(json.dumps(notes).encode(), np.uint8)
    return Grid(points, mesh.cells, types, point_arrays, cell_arrays, encoded)
