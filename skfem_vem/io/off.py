"""The Object File Format, with polygons of any size."""

import re

import numpy as np

from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh
from .shapes import counted_rows
from .text import coordinates, count, decoded, formatted, require, rows


def read(data: bytes) -> RawMesh:
    lines = rows(decoded(data))
    if not lines or not re.fullmatch("(ST)?C?N?OFF", lines[0][0].upper()):
        raise MeshError("This is not an OFF file: it does not start with OFF.")
    if len(lines[0]) > 1:  # the counts follow the keyword on its line
        header, body = lines[0][1:], lines[1:]
    else:
        header = lines[1] if len(lines) > 1 else []
        body = lines[2:]
    if len(header) < 2:
        raise MeshError(
            "The numbers of points and cells are missing: the file is cut off or binary."
        )
    npoints, ncells = count(header[0], "points"), count(header[1], "cells")
    require(npoints + ncells, len(body), "lines of points and cells")
    if len(body) > npoints + ncells:
        raise MeshError(f"The file has more lines than its {npoints} points and {ncells} cells.")
    return RawMesh(coordinates(body[:npoints]), counted_rows(body[npoints:], exact=False))


def write(mesh: RawMesh) -> bytes:
    cells, npoints = mesh.cells, mesh.p.shape[1]
    points = formatted(mesh.xyz, 3)
    faces = formatted(np.insert(cells.vertices, cells.starts, cells.sizes), cells.sizes + 1)
    return f"OFF\n{npoints} {len(cells)} 0\n{points}{faces}".encode()
