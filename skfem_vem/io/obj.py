"""Wavefront OBJ. Groups become subdomains."""

import re

import numpy as np

from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh, index_cells
from .text import coordinates, decoded, formatted, numbers, rows

_IGNORED = {"vt", "vn", "vp", "l", "p", "o", "s", "mg", "usemtl", "mtllib", "usemap", "maplib"}


def read(data: bytes) -> RawMesh:
    points, words, points_so_far = [], [], []
    sizes: list[int] = []
    groups: dict[str, list[int]] = {}
    current: list[str] = []
    declared: list[str] = []
    for keyword, *rest in rows(re.sub(r"\\[ \t]*\n", " ", decoded(data))):
        keyword = keyword.lower()
        if keyword == "v":
            points.append(rest)
        elif keyword == "f":
            for name in current:
                groups.setdefault(name, []).append(len(sizes))
            words += [word.partition("/")[0] for word in rest]
            sizes.append(len(rest))
            points_so_far.append(len(points))
        elif keyword == "g":
            current = [name for name in rest if name != "default"]
            declared += current
        elif keyword not in _IGNORED:
            raise MeshError(
                f"This is not a polygonal OBJ file: a line starts with {keyword[:30]!r}."
            )
    indices = numbers(words, "the faces")
    indices = np.where(indices < 0, indices + np.repeat(points_so_far, sizes), indices - 1)
    subdomains = {name: np.array(cells) for name, cells in groups.items()}
    cells = index_cells(indices, np.array(sizes))
    left_out = [name for name in declared if name not in groups]
    return RawMesh(coordinates(points), cells, subdomains=subdomains, left_out=tuple(left_out))


def write(mesh: RawMesh) -> bytes:
    points = formatted(mesh.xyz, 3, "v ")
    return (points + formatted(mesh.cells.vertices + 1, mesh.cells.sizes, "f ")).encode()
