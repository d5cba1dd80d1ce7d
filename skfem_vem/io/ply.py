"""The Polygon File Format, as text or binary."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, ranges
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh, index_cells
from .stream import Stream
from .text import count, numbers

_SIZED = {f"{name}{8 * n}": f"{name[0]}{n}" for name in ("int", "uint") for n in (1, 2, 4, 8)}
_TYPES = _SIZED | {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "float32": "f4", "double": "f8", "float64": "f8"},
}


@dataclass
class _Element:
    name: str
    count: int
    #: The type of each property. A list has two: the type of its length, and that of its items.
    properties: dict[str, list[str]] = field(default_factory=dict)


def read(data: bytes) -> RawMesh:
    stream = Stream(data)
    elements, binary = _header(stream)
    read_table = _binary if binary else _text
    tables = {element.name: read_table(stream, element) for element in elements}
    if not binary and stream.line():
        raise MeshError("The file has more lines than its header announces.")
    points, point_lists = tables.get("vertex", ({}, {}))
    cell_data, lists = tables.get("face", ({}, {}))
    faces = lists.get("vertex_indices") or lists.get("vertex_index")
    if "x" not in points or "y" not in points or faces is None:
        raise MeshError("The file has no vertices with x and y, or no faces with vertex_indices.")
    p = np.array([points.pop(axis) for axis in "xyz" if axis in points], dtype=float)
    unread = [name for name in tables if name not in ("vertex", "face")]
    unread += [*point_lists, *(name for name, items in lists.items() if items is not faces)]
    cells = index_cells(*faces)
    return RawMesh(p, cells, point_data=points, cell_data=cell_data, unread=tuple(unread))


def _header(stream: Stream) -> tuple[list[_Element], bool]:
    elements: list[_Element] = []
    started, encoding = False, ""
    while (words := (line := stream.line()).lower().split()) != ["end_header"]:
        if words[:1] in (["comment"], ["obj_info"]) or line.startswith("#"):
            continue
        if not started and words != ["ply"]:
            raise MeshError("This is not a PLY file: it does not start with 'ply'.")
        if not words:
            raise MeshError("The file is cut off in its header.")
        types = [_TYPES.get(word, "") for word in words[1:-1] if word != "list"]
        expected = 2 if "list" in words[:2] else 1
        if words[0] == "format" and len(words) > 1:
            encoding = words[1]
        elif words[0] == "element" and len(words) == 3:
            elements.append(_Element(words[1], count(words[2], f"{words[1]} items")))
        elif words[0] == "property" and elements and all(types) and len(types) == expected:
            standard = words[-1] in ("x", "y", "z", "vertex_indices", "vertex_index")
            elements[-1].properties[words[-1] if standard else line.split()[-1]] = types
        elif started:
            raise MeshError(f"The header line {line[:60]!r} is not understood.")
        started = True
    if encoding == "ascii":
        stream.as_text()
    elif encoding in ("binary_little_endian", "binary_big_endian"):
        stream.as_binary("<" if "little" in encoding else ">")
    else:
        raise MeshError(f"The PLY format {encoding!r} is not known.")
    return [element for element in elements if element.properties], encoding != "ascii"


_Table = tuple[dict[str, Array], dict[str, tuple[Array, Array]]]


def _text(stream: Stream, element: _Element) -> _Table:
    lines = stream.text_lines(element.count, f"{element.name} lines")
    flat = numbers([word for line in lines for word in line], f"the {element.name} lines")
    ends = np.cumsum([len(line) for line in lines], dtype=int)
    position = ends - [len(line) for line in lines] if lines else ends
    scalars, lists = {}, {}

    def check(fits: Array) -> None:
        if not fits.all():
            raise MeshError(
                f"{element.name.capitalize()} {fits.argmin()} does not have the numbers that the "
                "header announces: the file is cut off or damaged."
            )

    for name, types in element.properties.items():
        check(position < ends)
        values, position = flat[position], position + 1
        if len(types) == 1:
            scalars[name] = values
        else:
            check((values >= 0) & (values <= ends - position))
            sizes = values.astype(int)
            lists[name], position = (flat[ranges(position, sizes)], sizes), position + sizes
    check(position == ends)
    return scalars, lists


def _binary(stream: Stream, element: _Element) -> _Table:
    what, properties = f"the {element.name} items", element.properties
    if all(len(types) == 1 for types in properties.values()):
        records = stream.records(element.count, [types[0] for types in properties.values()], what)
        return dict(zip(properties, records, strict=True)), {}
    columns: dict[str, list[Array]] = {name: [] for name in properties}
    for _ in range(element.count):
        for name, types in properties.items():
            size = stream.integers(1, types[0], what)[0] if len(types) == 2 else 1
            columns[name].append(stream.take(size, types[-1], what))
    joined = {name: np.concatenate(parts or [np.empty(0)]) for name, parts in columns.items()}
    sizes = {name: np.array(list(map(len, columns[name]))) for name in properties}
    scalars = {name: joined[name] for name, types in properties.items() if len(types) == 1}
    return scalars, {name: (joined[name], sizes[name]) for name in joined if name not in scalars}
