"""Metadata for which VTK has no place.

The field array ``skfem_vem`` holds these notes as JSON: the boundaries, and each array's true name,
shape and type. Their entry ``version`` numbers this layout.
"""

import json
import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._warnings import warn
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh
from . import scikit_fem
from .grid import GHOSTS, POLYGON, QUAD, TRIANGLE, Grid, to_mesh
from .text import DAMAGE_ERRORS, integers

NAME = "skfem_vem"
_VERSION = 1


def mesh_of(grid: Grid) -> RawMesh:
    mesh = to_mesh(grid)
    if grid.notes is None:
        return mesh
    try:
        return _annotated(mesh, json.loads(integers(grid.notes, NAME).astype(np.uint8).tobytes()))
    except MeshError:
        raise
    except DAMAGE_ERRORS as error:
        raise MeshError(f"The field array {NAME} is damaged.") from error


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
            result[name] = values if shape is None else _as_recorded(values, tuple(shape), dtype)
        return result

    # What was written for scikit-fem repeats the notes.
    cell_data = {
        n: v
        for n, v in mesh.cell_data.items()
        if n in notes["cell_data"] or not n.startswith("skfem:")
    }
    flags = {name: cell_data.pop(s) for s, name in notes["subdomains"].items() if s in cell_data}
    return replace(
        mesh,
        boundaries=boundaries if intact else {},
        oriented=frozenset(notes["oriented"]),
        subdomains={
            name: np.flatnonzero(inside.reshape(len(mesh.cells))) for name, inside in flags.items()
        },
        point_data=restored(mesh.point_data, notes["point_data"]),
        cell_data=restored(cell_data, notes["cell_data"]),
        deliberate=intact,
    )


def _as_recorded(values: Array, shape: tuple[int, ...], dtype: str) -> Array:
    """Give an array its recorded shape and type, as far as that loses nothing.

    Another program may have put other values under the same name.
    """
    if values.size == len(values) * math.prod(_padded_shape(shape)):
        padded = values.reshape(len(values), *_padded_shape(shape))
        cut = padded[(slice(None), *map(slice, shape))]
        values = cut if np.count_nonzero(cut) == np.count_nonzero(padded) else padded
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError
    with np.errstate(all="ignore"):
        cast = values.astype(dtype)
    return cast if np.array_equal(cast, values, equal_nan=True) else values


def _padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Pad plane vectors and tensors to three dimensions, the only ones that ParaView knows."""
    return (3,) * len(shape) if shape in ((2,), (2, 2)) else shape


def _add(
    arrays: dict[str, Array], name: str, values: Array, shortened: Callable[[str], str]
) -> str:
    """Store ``values`` under a printable and unused name, which is returned."""
    stored = stem = shortened("".join(c if c.isprintable() else "_" for c in name) or "_")
    while stored in arrays or stored in GHOSTS:
        stored = f"{stem}_{len(arrays)}" if stored == stem else f"{stored}_"
    dtype = {"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:])
    padded = np.zeros((len(values), *_padded_shape(values.shape[1:])), dtype)
    padded[tuple(map(slice, values.shape))] = values
    arrays[stored] = padded.reshape(len(values), -1)
    return stored


def grid_of(mesh: RawMesh, shortened: Callable[[str], str] = str) -> Grid:
    point_arrays: dict[str, Array] = {}
    cell_arrays: dict[str, Array] = {}

    def described(arrays: dict[str, Array], data: dict[str, Array]) -> dict[str, Any]:
        return {
            _add(arrays, n, v, shortened): (n, v.shape[1:], v.dtype.name) for n, v in data.items()
        }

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
            _add(cell_arrays, f"subdomain:{n}", flags(c), shortened): n
            for n, c in mesh.subdomains.items()
        },
        "boundaries": {name: pairs.tolist() for name, pairs in mesh.boundaries.items()},
        "oriented": sorted(mesh.oriented),
    }
    types = np.where(mesh.cells.sizes == 3, TRIANGLE, POLYGON).astype(np.uint8)
    if scikit_fem.can_hold(mesh):
        types[types == POLYGON] = QUAD
        for name, values in scikit_fem.encoded_names(mesh).items():
            _add(cell_arrays, name, values, shortened)
    encoded = np.frombuffer(json.dumps(notes).encode(), np.uint8)
    return Grid(mesh.xyz, mesh.cells, types, point_arrays, cell_arrays, encoded)
