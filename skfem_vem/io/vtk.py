"""Legacy VTK: unstructured grids and polygonal data, as text or binary."""

import re
from urllib.parse import quote, unquote_to_bytes

import numpy as np

from .._arrays import Array
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh, index_cells
from . import grid, notes
from .encoding import with_bytes_kept
from .stream import Stream, counted_lists
from .text import count, formatted, integers, require

_NAMES = {"f4": "float", "f8": "double"} | {
    f"{kind[0]}{size}": f"vtktype{kind}{8 * size}"
    for kind in ("int", "uint")
    for size in (1, 2, 4, 8)
}
_TYPES = {name: dtype for dtype, name in _NAMES.items()} | {
    "char": "i1",
    "signed_char": "i1",
    "short": "i2",
    "int": "i4",
    "long": "i8",
    "vtkidtype": "i4",
    "unsigned_char": "u1",
    "unsigned_short": "u2",
    "unsigned_int": "u4",
    "unsigned_long": "u8",
}
_POLYDATA = {
    "vertices": grid.VERTEX,
    "lines": grid.LINE,
    "polygons": grid.POLYGON,
    "triangle_strips": grid.STRIP,
}
_COMPONENTS = {
    "vectors": 3,
    "normals": 3,
    "tensors": 9,
    "tensors6": 6,
    "global_ids": 1,
    "pedigree_ids": 1,
    "edge_flags": 1,
}
_ATTRIBUTES = "|".join([*_COMPONENTS, "scalars", "color_scalars", "texture_coordinates", "field"])
#: This matches arrays' names, which may have any character but a space, and so hold no comment.
_NAMES_OF_ARRAYS = (
    rf"(?i:^[ \t]*(?:{_ATTRIBUTES})[ \t]+\S+"
    r"|^(?![#!]\s|//\s)\S+(?=[ \t]+\d+[ \t]+\d+[ \t]+[a-z_]\w*[ \t]*$))"
)
#: Names are cut to this length, since VTK reads them into a buffer of 256 bytes.
_LONGEST_NAME = 240


def read(data: bytes) -> RawMesh:
    return notes.mesh_of(_Reader(data).grid())


def _unquoted(name: str) -> str:
    return with_bytes_kept(unquote_to_bytes(name))


class _Reader:
    def __init__(self, data: bytes) -> None:
        header = re.search(
            rb"(?is)vtk\W+datafile\W+version\W+(\d).{0,999}?[\r\n]\s*(ascii|binary)\s*?[\r\n]",
            data[:9999],
        )
        if header is None:
            raise MeshError("This is not a legacy VTK file, or it is cut off in its header.")
        self.skipped: list[str] = []  #: the arrays of strings
        self.offsets = int(header[1]) >= 5
        self.binary = header[2].lower() == b"binary"
        self.stream = Stream(data[header.end() :])
        if self.binary:
            self.stream.as_binary(">")
        else:
            self.stream.as_text(_NAMES_OF_ARRAYS)

    def grid(self) -> grid.Grid:
        points, types = np.empty((0, 3)), np.empty(0, dtype=int)
        lists: dict[str, Connectivity] = {}
        arrays: dict[str, dict[str, Array]] = {"": {}, "point_data": {}, "cell_data": {}}
        target, rows = "", 0
        while words := self._words():
            keyword = words[0].lower()
            if keyword == "dataset":
                if words[1].lower() not in ("unstructured_grid", "polydata"):
                    raise MeshError(f"The dataset type {words[1][:30]!r} is not supported.")
            elif keyword == "points":
                points = self._numbers(count(words[1], "points"), 3, words[2], "the points")
            elif keyword == "cells" or keyword in _POLYDATA:
                lists[keyword] = self._lists(count(words[1], keyword), count(words[2], "indices"))
            elif keyword == "cell_types":
                types = self.stream.integers(count(words[1], "cell types"), "i4", "the cell types")
            elif keyword in arrays:
                target, rows = keyword, count(words[1], "data rows")
            else:
                arrays[target] |= self._attribute(words, rows)
        if "cells" not in lists:
            lists = {name: lists[name] for name in _POLYDATA if name in lists}
            types = np.repeat([_POLYDATA[name] for name in lists], [len(c) for c in lists.values()])
        cells = grid.joined(list(lists.values()))
        return grid.Grid(
            points,
            cells,
            types,
            arrays["point_data"],
            arrays["cell_data"],
            arrays[""].get(notes.NAME),
            tuple(self.skipped),
        )

    def _words(self) -> list[str]:
        """Return the words of the next keyword line.

        They are padded, so that a missing word gives an error about its value.
        """
        words = self.stream.line().split()
        if [word.lower() for word in words] == ["metadata"]:
            words = self._after_metadata()
        return words + [""] * 4 if words else []

    def _after_metadata(self) -> list[str]:
        """Skip a METADATA block, and return the words of the line after it.

        The block ends at a blank line, but an unnamed component is a blank line too. So this goes
        by what follows: names and strings are single words, and every other line is known by its
        start.
        """
        while words := self.stream.line().split():
            keys = [word.lower() for word in words]
            if keys[::2] == ["name", "location"]:
                self.stream.line()
            elif keys == ["null_array"] or (
                len(keys) > 1 and (keys[0], len(keys)) != ("information", 2)
            ):
                break
        return words

    def _named(self, name: str, rows: int, components: int, type_name: str) -> dict[str, Array]:
        """Read an array, and return it under its name. An array of strings is skipped."""
        what = f"the array {name!r}"
        total = rows * components
        kind = type_name.lower()
        if kind == "bit" and self.binary and 0 < components < 2**31:
            packed = self.stream.take((total + 7) // 8, "u1", what)
            return {name: np.unpackbits(packed)[:total].reshape(rows, components)}
        if kind not in ("string", "utf8_string", "variant"):
            stored_as = "unsigned_char" if kind == "bit" else kind
            return {name: self._numbers(rows, components, stored_as, what)}
        self.skipped.append(name)
        if not self.binary:
            self.stream.skip_lines(total)
            return {}
        require(total, len(self.stream.ahead()), f"strings of {what}")
        for _ in range(total):
            if kind == "variant":
                self.stream.line()
                continue
            # The two highest bits say how many bytes the length has.
            (first,) = self.stream.take(1, "u1", what).tolist()
            rest = self.stream.take((8 >> (first >> 6)) - 1, "u1", what).tobytes()
            self.stream.take(int.from_bytes(bytes([first & 63]) + rest, "big"), "u1", what)
        return {}

    def _numbers(self, rows: int, components: int, type_name: str, what: str) -> Array:
        if (dtype := _TYPES.get(type_name.lower())) is None or not 0 < components < 2**31:
            raise MeshError(f"The type {type_name[:30]!r} of {what} is not supported.")
        return self.stream.take(rows * components, dtype, what).reshape(rows, components)

    def _lists(self, first: int, second: int) -> Connectivity:
        if not self.offsets:
            return index_cells(
                *counted_lists(self.stream.integers(second, "i4", "the cells"), first, "cells")
            )
        offsets = self._indices(first)
        connectivity = self._indices(second)
        return grid.cells_from_offsets(connectivity, offsets[1:])

    def _indices(self, size: int) -> Array:
        """Read the line OFFSETS or CONNECTIVITY, which names a type, and the integers after it."""
        words = self._words()
        type_name = words[1] if words else ""
        return integers(self._numbers(size, 1, type_name, "the cells").ravel(), "the cells")

    def _attribute(self, words: list[str], rows: int) -> dict[str, Array]:
        keyword, name = words[0].lower(), _unquoted(words[1])
        what = f"the array {name!r}"
        if keyword == "field":
            fields: dict[str, Array] = {}
            for _ in range(count(words[2], "field arrays")):
                name, components, tuples, type_name, *_ = self._words() or [""] * 4
                if name.lower() != "null_array":
                    shape = count(tuples, "tuples"), count(components, "components")
                    fields |= self._named(_unquoted(name), *shape, type_name)
            return fields
        if keyword == "scalars":
            if not (line := self.stream.line()).lower().startswith("lookup_table"):
                if self.binary:
                    raise MeshError(f"The line LOOKUP_TABLE of {what} is missing.")
                self.stream.put_back(line)
            return self._named(name, rows, count(words[3] or 1, "components"), words[2])
        if keyword in _COMPONENTS:
            return self._named(name, rows, _COMPONENTS[keyword], words[2])
        if keyword == "texture_coordinates":
            return self._named(name, rows, count(words[2], "components"), words[3])
        colour = "unsigned_char" if self.binary else "float"
        if keyword == "color_scalars":
            # VTK writes any bytes so, as text divided by 255.
            values = self._numbers(rows, count(words[2], "components"), colour, what)
            if not self.binary and not ((values >= 0) & (values <= 1)).all():
                return {name: values}
            return {name: values if self.binary else np.rint(255 * values).astype(np.uint8)}
        if keyword == "lookup_table":
            self._numbers(count(words[2], "colours"), 4, colour, what)
            return {}
        raise MeshError(f"Expected a keyword, but found {words[0][:30]!r}: a count may be wrong.")


def _shortened(name: str) -> str:
    name = name[:_LONGEST_NAME]
    while len(quote(name, safe=":")) > _LONGEST_NAME:
        name = name[:-1]
    return f"_{name}" if name.lower().startswith(("metadata", "null_array")) else name


def write(mesh: RawMesh) -> bytes:
    model = notes.grid_of(mesh, _shortened)
    cells = model.cells

    def field(name: str, values: Array) -> str:
        # The 64-bit names are the only ones that both VTK and meshio know.
        kind = _NAMES[f"{values.dtype.kind}8"]
        rows, components = values.shape
        return (
            f"{quote(name, safe=':')} {components} {rows} {kind}\n{formatted(values, components)}"
        )

    def fields(arrays: dict[str, Array]) -> str:
        return f"FIELD FieldData {len(arrays)}\n" + "".join(map(field, arrays, arrays.values()))

    assert model.notes is not None
    parts = [
        "# vtk DataFile Version 5.1\nskfem-vem\nASCII\nDATASET UNSTRUCTURED_GRID\n",
        fields({notes.NAME: model.notes[:, None]}),
        f"POINTS {len(model.points)} double\n{formatted(model.points, 3)}",
        f"CELLS {len(cells) + 1} {len(cells.vertices)}\n",
        f"OFFSETS vtktypeint64\n0\n{formatted(np.cumsum(cells.sizes), 1)}",
        f"CONNECTIVITY vtktypeint64\n{formatted(cells.vertices, cells.sizes)}",
        f"CELL_TYPES {len(cells)}\n{formatted(model.types, 1)}",
    ]
    if model.point_arrays:
        parts.append(f"POINT_DATA {len(model.points)}\n{fields(model.point_arrays)}")
    if model.cell_arrays:
        parts.append(f"CELL_DATA {len(cells)}\n{fields(model.cell_arrays)}")
    return "".join(parts).encode()
