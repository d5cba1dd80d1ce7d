"""Meshes in MAT-files, as the MATLAB codes for virtual elements and polygonal DG store them."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.io import savemat

from .._arrays import Array
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.core.geometry import Geometry, signed_areas
from ..mesh.repair.check import MOST_VERTICES, check_no_overlap, check_simple, plane_points
from ..mesh.repair.raw import RawMesh, index_cells
from .mat5 import variables
from .shapes import by_tag
from .text import integers

#: The names that different codes give to the points and the cells.
_LAYOUTS = (
    ("node", "elem"),
    ("node", "element"),
    ("vertices", "elements"),
    ("coord", "connectivity"),
)


def read(data: bytes, with_data: bool) -> RawMesh:
    keys = {"id", "connectivity_bc", "bc_tag"}.union(*_LAYOUTS)
    if with_data:
        keys |= {"point_data", "cell_data"}
    top = variables(data, lambda path: any(name.lower() in keys for name in path[:2]))
    scopes = {"the file": top} | {name: v for name, v in top.items() if isinstance(v, dict)}
    found = []
    for name, given in scopes.items():
        scope = {key.lower(): value for key, value in given.items()}
        found += [(name, scope, layout) for layout in _LAYOUTS if set(layout) <= scope.keys()]
    if not found:
        raise MeshError(
            f"No mesh among the variables {list(top)[:20]}. Expected, alone or in a struct: "
            + "; ".join(" and ".join(layout) for layout in _LAYOUTS)
            + "."
        )
    if len(found) > 1 and found[0][0] != "the file":
        raise MeshError(f"The file holds more than one mesh: {found[0][0]} and {found[1][0]}.")
    _, scope, (points, cells) = found[0]
    p = scope[points]
    if not isinstance(p, np.ndarray) or p.ndim != 2:
        raise MeshError(f"The variable {points!r} is not a matrix of coordinates.")
    p = (p.T if p.shape[1] in (2, 3) else p).astype(float)
    table = scope[cells]
    tags = scope.get("id")
    is_wide = isinstance(table, np.ndarray) and table.ndim == 2 and len(table) <= MOST_VERTICES
    if is_wide and _are_cells(p, table.T) and not _are_cells(p, table):
        table = table.T
    # A zero is padding, unless the table is made for counting from zero.
    may_count_from_zero = (
        isinstance(table, np.ndarray)
        and table.size
        and table.min() == 0
        and table.max() == p.shape[1] - 1
    )
    if may_count_from_zero and _are_cells(p, table + 1.0):
        table = table + 1.0
    mesh = RawMesh(p, _cells(table))
    if (mesh.cells.vertices == -1).any():
        raise MeshError("A cell has the vertex 0, out of range: a MAT-file counts from 1.")
    ids = {}
    if isinstance(tags, np.ndarray) and tags.size == len(mesh.cells):
        ids["id"] = tags.ravel()
    mesh = replace(
        mesh,
        subdomains=_subdomains(tags, len(mesh.cells)),
        boundaries=_boundaries(scope.get("connectivity_bc"), scope.get("bc_tag")),
        point_data=_data(scope.get("point_data"), mesh.p.shape[1]),
        cell_data=ids | _data(scope.get("cell_data"), len(mesh.cells)),
    )
    unread = [
        name
        for key, read in (("point_data", mesh.point_data), ("cell_data", mesh.cell_data))
        if isinstance(arrays := scope.get(key), dict)
        for name in arrays
        if name not in read
    ]
    return replace(mesh, unread=tuple(unread))


def _are_cells(p: Array, table: Array) -> bool:
    """Tell whether the rows of a matrix are the cells of a mesh; some codes use columns."""
    try:
        cells = _cells(table)
        plane = plane_points(p, cells)
        cells = cells.keeping(cells.vertices != cells.ends)
        check_simple(plane, cells)
        check_no_overlap(Geometry(plane, cells.reversed(signed_areas(plane, cells) < 0)))
    except MeshError:
        return False
    return True


def _cells(given: Any) -> Connectivity:
    if isinstance(given, np.ndarray) and given.ndim == 2:
        # Short rows of a matrix end in zeros or NaN.
        real = np.logical_or.accumulate(((given != 0) & ~np.isnan(given))[:, ::-1], axis=1)[:, ::-1]
        return index_cells(given[real] - 1.0, real.sum(axis=1))
    if not isinstance(given, list) or not all(isinstance(cell, np.ndarray) for cell in given):
        raise MeshError("The cells are neither a matrix nor a cell array of vertex indices.")
    vertices = np.concatenate([np.empty(0), *given], axis=None)
    return index_cells(vertices - 1, np.array([cell.size for cell in given]))


def _subdomains(tags: Any, ncells: int) -> dict[str, Array]:
    if not isinstance(tags, np.ndarray) or tags.size != ncells or len(np.unique(tags)) > 1000:
        return {}
    return by_tag(tags)


def _boundaries(edges: Any, tags: Any) -> dict[str, Array]:
    if not isinstance(edges, np.ndarray) or edges.shape[1:] != (2,):
        return {}
    pairs = integers(edges, "connectivity_bc").T - 1
    return {name: pairs[:, rows] for name, rows in _subdomains(tags, len(edges)).items()}


def _data(struct: Any, count: int) -> dict[str, Array]:
    arrays = struct.items() if isinstance(struct, dict) else ()
    fitting = {n: v for n, v in arrays if isinstance(v, np.ndarray) and len(v) == count}
    return {name: v[:, 0] if v.shape[1:] == (1,) else v for name, v in fitting.items()}


def write(mesh: RawMesh) -> bytes:
    elem = np.empty((len(mesh.cells), 1), dtype=object)
    for number, cell in enumerate(np.split(mesh.cells.vertices + 1.0, mesh.cells.starts[1:])):
        elem[number, 0] = cell[None]
    content: dict[str, Any] = {"node": mesh.p.T, "elem": elem}
    for key, data in (("point_data", mesh.point_data), ("cell_data", mesh.cell_data)):
        for name in data:
            if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
                raise ValueError(f"{name!r} is not a MATLAB name; change it, or use .vtu.")
        if data:
            content[key] = data
    buffer = io.BytesIO()
    savemat(buffer, content, long_field_names=True, do_compression=True, oned_as="column")
    return buffer.getvalue()
