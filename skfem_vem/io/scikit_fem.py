"""scikit-fem's own files, and the cell data in which it keeps names in other formats.

The array ``skfem:s:name`` flags the cells of a subdomain. In ``skfem:b:name``, bit i says that a
cell's side i belongs to a boundary, and that the cell is on its inside.
"""

import io
import json
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, cross
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.core.geometry import signed_areas
from ..mesh.core.tags import edge_finder
from ..mesh.repair.check import plane_points
from ..mesh.repair.raw import RawMesh
from .allowance import Allowance
from .text import DAMAGE_ERRORS, decoded, integers

#: scikit-fem sorts a triangle's vertices when it reads them. This array says that the bits
#: count the sides so, and not in the order of the file.
_SORTED = "skfem:sides:sorted"
#: The highest bit of a signed 64-bit flag, below the sign. Later sides of a cell share it.
_LAST_BIT = 62


def with_decoded_names(mesh: RawMesh) -> RawMesh:
    """Turn scikit-fem's arrays among the cell data into boundaries and subdomains."""
    ours = {n: v for n, v in mesh.cell_data.items() if n.startswith(("skfem:s:", "skfem:b:"))}
    if not ours or mesh.deliberate:
        return mesh
    cells, p = mesh.cells, plane_points(mesh.p, mesh.cells)
    edges = np.array([cells.vertices, cells.ends])
    edges = np.where(signed_areas(p, cells)[cells.owner] < 0, edges[::-1], edges)
    sides = _sides(cells, is_sorted=_SORTED in mesh.cell_data)
    among = edge_finder(edges)
    boundaries = dict(mesh.boundaries)
    subdomains = dict(mesh.subdomains)
    oriented = set(mesh.oriented)
    for key, values in ours.items():
        if values.size != len(cells):
            raise MeshError(f"The array {key!r} does not have one number for each cell.")
        _, kind, name = key.split(":", 2)
        flags = integers(np.nan_to_num(values.ravel()), f"the array {key!r}")
        if kind == "s":
            subdomains[name] = np.flatnonzero(flags)
            continue
        boundaries[name] = edges[:, ((flags[cells.owner] >> sides) & 1) > 0]
        if among(boundaries[name][::-1]).size:
            oriented.add(name)
    data = {n: v for n, v in mesh.cell_data.items() if n not in ours and n != _SORTED}
    return replace(
        mesh,
        cell_data=data,
        boundaries=boundaries,
        subdomains=subdomains,
        oriented=frozenset(oriented),
    )


def _sides(cells: Connectivity, is_sorted: bool) -> Array:
    """Return scikit-fem's number for the side on which each corner's edge lies.

    A side of a quadratic cell has two edges.
    """
    sizes = cells.sizes[cells.owner]
    sides = (np.arange(len(sizes)) - cells.starts[cells.owner]) // np.where(sizes > 4, 2, 1)
    sides = np.minimum(sides, _LAST_BIT)
    if not is_sorted:
        return sides
    opposite = cells.ends[cells.following]
    rank = 1 * (opposite > cells.vertices) + (opposite > cells.ends)
    return np.where(sizes == 3, (rank + 1) % 3, sides)


def can_hold(mesh: RawMesh) -> bool:
    """Tell whether a ``MeshTri`` or a ``MeshQuad`` can hold the cells."""
    cells = mesh.cells
    edges = mesh.p[:, cells.ends] - mesh.p[:, cells.vertices]
    is_convex = (cross(edges, edges[:, cells.following]) > 0).all()
    return bool(is_convex and cells.sizes.min() == cells.sizes.max() <= 4)


def encoded_names(mesh: RawMesh) -> dict[str, Array]:
    """Return the cell data from which scikit-fem reads the boundaries and subdomains."""
    cells, arrays = mesh.cells, {}
    for name, members in mesh.subdomains.items():
        arrays[f"skfem:s:{name}"] = flags = np.zeros(len(cells), np.uint8)
        flags[members if members.size else []] = 1
    if mesh.boundaries:
        sides = _sides(cells, is_sorted=True)
        among = edge_finder(np.array([cells.vertices, cells.ends]))
        for name, pairs in mesh.boundaries.items():
            corners = np.unique(among(pairs))
            bits = np.bincount(cells.owner[corners], 1 << sides[corners], len(cells))
            arrays[f"skfem:b:{name}"] = bits.astype(np.uint8)
        if cells.sizes[0] == 3:
            arrays[_SORTED] = np.ones(len(cells), np.uint8)
    return arrays


def read_json(data: bytes) -> RawMesh:
    try:
        found = {key.lower(): value for key, value in json.loads(decoded(data)).items()}
        names = (found.get(key) or {} for key in ("boundaries", "subdomains"))
        return _mesh(np.array(found["p"], float).T, np.array(found["t"], float).T, *names)
    except MeshError:
        raise
    except DAMAGE_ERRORS as error:
        raise MeshError("The file is cut off, or is not the JSON of a scikit-fem mesh.") from error


def read_npz(data: bytes) -> RawMesh:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            allowance, arrays = Allowance(len(data)), {}
            for item in archive.infolist():
                name = item.filename.removesuffix(".npy")
                if name in ("doflocs", "t") or name.startswith(("b_", "s_")):
                    allowance.take(item.file_size, f"the array {name!r}")
                    arrays[name] = _npy(archive.read(item))
        names = ({n[2:]: v for n, v in arrays.items() if n[:2] == key} for key in ("b_", "s_"))
        return _mesh(arrays["doflocs"].astype(float), arrays["t"], *names)
    except MeshError:
        raise
    except (
        *DAMAGE_ERRORS,
        zipfile.BadZipFile,
        zlib.error,
        RuntimeError,
        EOFError,
        OSError,
        tokenize.TokenError,
    ) as error:
        raise MeshError("The file is cut off, or is not from scikit-fem's save_npz.") from error


def _npy(content: bytes) -> Array:
    """Read a ``.npy`` array. NumPy's own reader would allocate whatever the header claims."""
    file = io.BytesIO(content)
    is_old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    if dtype.kind not in "biuf":
        raise TypeError
    return np.frombuffer(file.read(), dtype).reshape(shape, order="F" if is_fortran else "C")


def _indices(given: Any, count: int, name: str) -> Array:
    """Return the members of a named set, given as a mask or as indices that may be negative."""
    values = np.asarray(given)
    if values.dtype == bool:
        values = np.flatnonzero(values)
    else:
        values = integers(values.astype(float).ravel(), name)
    if ((values < -count) | (values >= count)).any():
        raise MeshError(f"The name {name!r} has an index out of range.")
    return values % count


def _mesh(
    p: Array, t: Array, boundaries: Mapping[str, Any], subdomains: Mapping[str, Any]
) -> RawMesh:
    cells = Connectivity.from_padded(integers(t, "the cells").reshape(len(t), -1))
    plane_points(p, cells)
    nfacets, nvertices = cells.facets.shape[1], cells.vertices.max() + 1
    pairs = {
        n: cells.facets[:, _indices(v, nfacets, n)].astype(np.int64) for n, v in boundaries.items()
    }
    members = {name: _indices(values, len(cells), name) for name, values in subdomains.items()}
    if p.shape[1] - nvertices - nfacets in (0, len(cells)):  # quadratic, with a point on each facet
        middles = {name: nvertices + cells.find_facets(*pair) for name, pair in pairs.items()}
        pairs = {n: np.hstack([[a, middles[n]], [middles[n], b]]) for n, (a, b) in pairs.items()}
        both = np.transpose([cells.vertices, nvertices + cells.corner_facets])
        cells = Connectivity(both.ravel(), 2 * cells.sizes)
    return RawMesh(p, cells, pairs, members)
