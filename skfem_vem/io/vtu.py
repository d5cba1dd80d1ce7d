"""VTK's XML files: unstructured grids (.vtu) and polygonal data (.vtp)."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

import numpy as np

from .._arrays import Array
from .._warnings import warn
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.repair.check import plane_points
from ..mesh.repair.raw import RawMesh
from . import grid, notes
from .allowance import Allowance
from .encoding import with_bytes_kept
from .shapes import common_arrays, united
from .text import beside, count, integers, require
from .xml_arrays import NAMES, Arrays, encoded

_POLYDATA = {"verts": grid.VERTEX, "lines": grid.LINE, "polys": grid.POLYGON, "strips": grid.STRIP}
#: Arrays whose names start so describe the mesh, and are read even if no data are asked for.
_PART_OF_THE_MESH = "subdomain:", "skfem:", *grid.GHOSTS


def read(data: bytes, with_data: bool) -> RawMesh:
    root, arrays = _parsed(data)
    pieces = [_piece(piece, arrays, with_data) for piece in root.iterfind("*/piece")]
    if root.get("type", "").lower() not in ("unstructuredgrid", "polydata") or not pieces:
        raise MeshError("This is not a VTK unstructured grid or polygonal data set in one file.")
    if len(pieces) > 1:
        for piece in pieces:
            if ((piece.cells.vertices < 0) | (piece.cells.vertices >= len(piece.points))).any():
                raise MeshError("A piece has a vertex index out of range.")
    starts = np.cumsum([0] + [len(piece.points) for piece in pieces])
    shifted = [
        Connectivity(p.cells.vertices + s, p.cells.sizes)
        for p, s in zip(pieces, starts, strict=False)
    ]

    noted = root.find(f"*/fielddata/dataarray[@name='{notes.NAME}']")
    length = None if noted is None else noted.get("numberoftuples")
    point_arrays = common_arrays([piece.point_arrays for piece in pieces])
    cell_arrays = common_arrays([piece.cell_arrays for piece in pieces])
    unread = [
        name
        for section, read in (("pointdata", point_arrays), ("celldata", cell_arrays))
        for element in root.iterfind(f"*/piece/{section}/*")
        if (name := element.get("name", "")) not in read
    ]
    whole = grid.Grid(
        np.concatenate([piece.points for piece in pieces]),
        grid.joined(shifted),
        np.concatenate([piece.types for piece in pieces]),
        point_arrays,
        cell_arrays,
        None if noted is None else arrays(noted, count(length, "notes") if length else None),
        tuple(unread),
    )
    return notes.mesh_of(whole)


def read_pieces(path: Path, data: bytes, with_data: bool) -> RawMesh:
    """Read a ``.pvtu`` or ``.pvtp`` file, and join the pieces that it lists."""
    root, _ = _parsed(data)
    sources = [source for piece in root.iterfind("*/piece") if (source := piece.get("source"))]
    if not sources or len(set(sources)) < len(sources):
        raise MeshError("This is not a parallel VTK file: it lists no pieces, or one twice.")
    pieces = []
    for source in sources:
        try:
            pieces.append(read(beside(path, source), with_data))
            if len(pieces[-1].cells):
                plane_points(pieces[-1].p, pieces[-1].cells)
        except MeshError as error:
            raise MeshError(f"In its piece {source}: {error}") from error
    if any(m.deliberate and np.unique(m.p, axis=1).shape != m.p.shape for m in pieces):
        warn("The pieces are joined wherever their points coincide, and so is the mesh's slit.")
    return united([piece for piece in pieces if len(piece.cells)] or pieces)


def _parsed(data: bytes) -> tuple[Element, Arrays]:
    # Raw appended data is not XML.
    appended, is_base64 = b"", False
    allowance = Allowance(len(data))
    if match := re.search(rb"(?i)<AppendedData([^<>]*)>\s*_", data):
        appended, is_base64 = data[match.end() :], b"base64" in match[1].lower()
        if b"</appendeddata" not in appended[-999:].lower():
            raise MeshError("The file is cut off in its appended data.")
        data = data[: match.start()] + b"</VTKFile>"
    text = with_bytes_kept(data)
    if re.search(r"(?i)<!(DOCTYPE|ENTITY)", text):
        raise MeshError("This is not a VTK file: it has a document type declaration.")
    text = re.sub(r"</?\w+", lambda tag: tag[0].lower(), re.sub(r"(?i)<\?xml[^<>]*>", "", text))
    try:
        root = ElementTree.fromstring(text[text.find("<") : text.rfind(">") + 1])
    except ElementTree.ParseError as error:
        raise MeshError(f"The file is cut off, or is not XML ({error}).") from None
    for element in root.iter():
        element.attrib = {name.lower(): value for name, value in element.attrib.items()}
    return root, Arrays(root, appended, is_base64, allowance)


def _piece(piece: Element, arrays: Arrays, with_data: bool) -> grid.Grid:
    def announced(section: str) -> int:
        return count(piece.get(f"numberof{section}", "0").strip(), section)

    def named(section: str) -> dict[str, Element]:
        return {
            element.get("name", ""): element for element in piece.iterfind(f"{section}/dataarray")
        }

    def column(section: str, name: str, rows: int) -> Array:
        found = [element for key, element in named(section).items() if key.lower() == name]
        if not found:
            return np.empty(0, dtype=int)
        return integers(arrays(found[0], rows).ravel(), f"the {name}")

    def lists(section: str) -> Connectivity:
        ends = column(section, "offsets", announced(section))
        _check_count(announced(section), len(ends), section)
        return grid.cells_from_offsets(
            column(section, "connectivity", int(ends.max(initial=0))), ends
        )

    def data(section: str, rows: int) -> dict[str, Array]:
        return {
            name: arrays(element, rows)
            for name, element in named(section).items()
            if arrays.is_numeric(element) and (with_data or name.startswith(_PART_OF_THE_MESH))
        }

    stored = piece.find("points/dataarray")
    if stored is not None and stored.get("numberofcomponents", "1").strip() not in ("2", "3"):
        raise MeshError(
            f"The points have {stored.get('numberofcomponents', '1')[:20]} coordinates."
        )
    points = np.empty((0, 3)) if stored is None else arrays(stored, announced("points"))
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    _check_count(announced("points"), len(points), "points")
    if "numberofcells" in piece.attrib:
        cells, types = lists("cells"), column("cells", "types", announced("cells"))
    else:
        parts = [lists(section) for section in _POLYDATA]
        cells = grid.joined(parts)
        types = np.repeat(list(_POLYDATA.values()), list(map(len, parts)))
    return grid.Grid(
        points, cells, types, data("pointdata", len(points)), data("celldata", len(cells))
    )


def _check_count(announced: int, held: int, what: str) -> None:
    require(announced, held, what)
    if held > announced:
        raise MeshError(f"The file announces {announced} {what}, but holds {held}.")


def write(mesh: RawMesh) -> bytes:
    model = notes.grid_of(mesh)

    def section(tag: str, arrays: dict[str, Array]) -> str:
        lines = [
            f'<DataArray type="{NAMES[v.dtype.str[1:]]}" Name={quoteattr(name)} format="binary"'
            + (f' NumberOfComponents="{v.shape[1]}"' if v.size > len(v) else "")
            + (f' NumberOfTuples="{len(v)}"' if tag == "FieldData" else "")
            + f">\n{encoded(v)}\n</DataArray>\n"
            for name, v in arrays.items()
        ]
        return f"<{tag}>\n{''.join(lines)}</{tag}>\n"

    cells = model.cells
    assert model.notes is not None
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
        "<UnstructuredGrid>\n"
        + section("FieldData", {notes.NAME: model.notes})
        + f'<Piece NumberOfPoints="{len(model.points)}" NumberOfCells="{len(cells)}">\n'
        + section("Points", {"Points": model.points})
        + section(
            "Cells",
            {
                "connectivity": cells.vertices,
                "offsets": np.cumsum(cells.sizes),
                "types": model.types,
            },
        )
        + section("PointData", model.point_arrays)
        + section("CellData", model.cell_arrays)
        + "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    ).encode()


def index(sample: bytes, names: list[str]) -> bytes:
    """Return the ``.pvtu`` file for pieces that all have the same arrays as ``sample``."""
    piece = ElementTree.fromstring(sample).find("*/Piece")
    assert piece is not None
    lines = []
    for tag in ("Points", "PointData", "CellData"):
        arrays = [Element("PDataArray", e.attrib) for e in piece.iterfind(f"{tag}/DataArray")]
        lines += [f"<P{tag}>", *(ElementTree.tostring(e, "unicode") for e in arrays), f"</P{tag}>"]
    lines += [f"<Piece Source={quoteattr(name)}/>" for name in names]
    head = '<VTKFile type="PUnstructuredGrid" version="1.0">', '<PUnstructuredGrid GhostLevel="0">'
    return "\n".join([*head, *lines, "</PUnstructuredGrid>", "</VTKFile>\n"]).encode()
