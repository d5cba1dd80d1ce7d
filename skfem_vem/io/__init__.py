"""Mesh files. Each format turns bytes into a ``RawMesh`` and back; checks come afterwards.

meshio reads the formats that have no module here. For the others it drops or reorders polygons,
exits the process on a damaged file, or allocates whatever a header claims.
"""

import os
import shutil
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from .._warnings import warn
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh
from . import gmsh, matlab, obj, off, others, ply, typ2, vtk, vtu
from .text import unwrapped

_READERS: dict[str, Callable[[bytes], RawMesh]] = {
    ".mat": matlab.read,
    ".obj": obj.read,
    ".off": off.read,
    ".ply": ply.read,
    ".typ1": typ2.read,
    ".typ2": typ2.read,
    ".vtk": vtk.read,
    ".vtp": vtu.read,
    ".vtu": vtu.read,
}
_WRITERS: dict[str, Callable[[RawMesh], bytes]] = {
    ".mat": matlab.write,
    ".obj": obj.write,
    ".off": off.write,
    ".vtk": vtk.write,
    ".vtu": vtu.write,
}


def read(filename: str | os.PathLike[str]) -> RawMesh:
    path = Path(filename)
    data, suffix = unwrapped(path.read_bytes()), path.suffix.lower()
    if not data.strip():
        raise MeshError("The file is empty.")
    if suffix == ".msh" and gmsh.recognises(data):
        return gmsh.read(data)
    return _READERS[suffix](data) if suffix in _READERS else others.read(path, data, _READERS)


def write(
    filename: str | os.PathLike[str],
    mesh: RawMesh,
    point_data: Mapping[str, Any],
    cell_data: Mapping[str, Any],
) -> None:
    suffix = Path(filename).suffix.lower()
    if suffix not in _WRITERS:
        raise ValueError(f"Cannot write '{suffix}' files; the formats are {', '.join(_WRITERS)}.")
    if (point_data or cell_data) and suffix in (".obj", ".off"):
        raise ValueError(f"A {suffix} file cannot hold point or cell data; use .vtu.")
    if not all(
        isinstance(n, str) for n in (*point_data, *cell_data, *mesh.boundaries, *mesh.subdomains)
    ):
        raise TypeError("The names of data, boundaries and subdomains must be strings.")
    if (mesh.boundaries or mesh.subdomains) and suffix not in (".vtk", ".vtu"):
        warn(f"A {suffix} file does not keep named boundaries and subdomains; .vtu does.")
    if suffix not in (".vtk", ".vtu") and np.unique(mesh.p, axis=1).shape != mesh.p.shape:
        warn(f"Points coincide, as along a slit. Load this {suffix} file with keep_slits=True.")
    mesh = replace(
        mesh,
        point_data={n: _rows(n, v, mesh.p.shape[1], "point") for n, v in point_data.items()},
        cell_data={n: _rows(n, v, len(mesh.cells), "cell") for n, v in cell_data.items()},
    )
    _replace_file(Path(os.path.realpath(filename)), _WRITERS[suffix](mesh))


def write_index(path: Path, pieces: list[Path]) -> None:
    """A ``.pvtu`` file that lists ``.vtu`` files beside it."""
    _replace_file(path, vtu.index(pieces[0].read_bytes(), [piece.name for piece in pieces]))


def _rows(name: str, given: Any, count: int, item: str) -> Array:
    if isinstance(given, list) and len(given) == 1 and np.shape(given[0])[:1] == (count,):
        given = given[0]  # meshio's list of cell blocks
    values = np.asarray(given)
    if values.dtype.kind not in "biuf" or values.dtype.itemsize > 8:
        hint = " Save its real and imaginary parts." if values.dtype.kind == "c" else ""
        raise ValueError(
            f"The {item} data {name!r} has the type {values.dtype}, not a real one.{hint}"
        )
    if values.size and values.shape[:1] == (count,):
        return values
    if values.size and values.shape[-1:] == (count,):
        return np.moveaxis(values, -1, 0)
    raise ValueError(
        f"The {item} data {name!r} has shape {values.shape}, but the mesh has {count} {item}s."
    )


def _replace_file(path: Path, content: bytes) -> None:
    """All or nothing: an existing file stays whole if this fails."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to write {path.name} into.")
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        scratch.write_bytes(content)
        if path.is_file():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
