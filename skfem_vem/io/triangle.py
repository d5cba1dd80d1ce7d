"""The ``.node`` and ``.ele`` files of Triangle. A region's attribute names a subdomain."""

from pathlib import Path

import numpy as np

from .._arrays import Array
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh, index_cells
from .shapes import Tags, by_tag, refusal
from .text import beside, count, decoded, integers, numbers, require, rows

#: The nodes around a triangle. Those on its sides are opposite its corners.
_OUTLINES = {3: [0, 1, 2], 6: [0, 5, 1, 3, 2, 4]}


def read(path: Path, data: bytes) -> RawMesh:
    def content(suffix: str) -> list[list[str]]:
        name = path.stem + (suffix.upper() if path.suffix.isupper() else suffix)
        return rows(decoded(data if path.suffix.lower() == suffix else beside(path, name)))

    (dimension, attributes, markers), nodes = _table(content(".node"), [2, 0, 0], "nodes")
    (size, regions), elements = _table(content(".ele"), [3, 0], "triangles")
    if size not in _OUTLINES or dimension not in (2, 3):
        raise refusal("tetra" if size in (4, 10) else f"of {size} nodes", "cell 0")
    tags = Tags(integers(nodes[:, 0], "the nodes"), "node")
    vertices = tags(integers(elements[:, 1 : 1 + size], "the triangles"), "A triangle")
    point_data = {f"attribute {i}": nodes[:, 1 + dimension + i] for i in range(attributes)}
    if markers:
        point_data["marker"] = nodes[:, -1]
    return RawMesh(
        nodes[:, 1 : 1 + dimension].T,
        index_cells(vertices[:, _OUTLINES[size]].ravel(), np.full(len(vertices), size)),
        subdomains=by_tag(elements[:, 1 + size]) if regions else {},
        point_data=point_data,
        cell_data={f"attribute {i}": elements[:, 1 + size + i] for i in range(regions)},
    )


def _table(lines: list[list[str]], defaults: list[int], what: str) -> tuple[list[int], Array]:
    """Parse a table; return the header's counts of columns after the row number, and the rows."""
    header, *body = lines or [[""]]
    announced = count(header[0], what)
    widths = [count(word, "columns") for word in header[1 : 1 + len(defaults)]]
    widths += defaults[len(widths) :]
    require(max(announced, 1), len(body), what)
    if len(body) > announced or any(len(line) != 1 + sum(widths) for line in body):
        raise MeshError(f"The {what} do not have the rows and columns that their header announces.")
    words = [word for line in body for word in line]
    return widths, numbers(words, f"the {what}").reshape(announced, -1)
