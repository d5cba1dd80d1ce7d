"""The typ2 and typ1 formats of the FVCA5 benchmark."""

from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh
from .shapes import counted_rows
from .text import coordinates, count, decoded, require, rows

_FIXED_SIZES = {"triangles": "3", "quadrangles": "4", "pentagons": "5", "hexagons": "6"}


def read(data: bytes) -> RawMesh:
    sections: list[tuple[str, list[list[str]]]] = [("", [])]
    for words in rows(decoded(data)):
        if words[0].isalpha() and words[0].lower() not in ("nan", "inf", "infinity"):
            sections.append((words[0].lower(), [words[1:]] if words[-1].isdigit() else []))
        else:
            sections[-1][1].append(words)
    points, faces = None, []
    for name, lines in sections:
        if name == "vertices":
            points = coordinates(_items(lines, "points"))
        elif name in ("cells", "control"):
            faces += _items(lines, "cells")
        elif name in _FIXED_SIZES:
            faces += [[_FIXED_SIZES[name], *line] for line in _items(lines, name)]
    if points is None:
        raise MeshError("This is not an FVCA file: it has no section 'vertices'.")
    cells = counted_rows(faces, exact=True)
    return RawMesh(points, Connectivity(cells.vertices - 1, cells.sizes))


def _items(lines: list[list[str]], what: str) -> list[list[str]]:
    if not lines:
        raise MeshError(f"The file is cut off before the number of {what}.")
    announced = count(lines[0][-1], what)
    require(announced, len(lines) - 1, what)
    if len(lines) - 1 > announced:
        raise MeshError(f"The file announces {announced} {what}, but lists {len(lines) - 1}.")
    return lines[1:]
