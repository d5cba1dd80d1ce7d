"""The standard cell types of mesh files, as polygons."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Array
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh, index_cells
from .text import numbers

#: By meshio's names, the nodes around a cell. Mid-side nodes become vertices.
OUTLINES = {
    "triangle": [0, 1, 2],
    "quad": [0, 1, 2, 3],
    "pixel": [0, 1, 3, 2],
    "triangle6": [0, 3, 1, 4, 2, 5],
    "triangle7": [0, 3, 1, 4, 2, 5],
    "quad8": [0, 4, 1, 5, 2, 6, 3, 7],
    "quad9": [0, 4, 1, 5, 2, 6, 3, 7],
}
_SEGMENTS = {"line": [[0, 1]], "line3": [[0, 2], [2, 1]]}
_VOLUMES = "tetra", "hexa", "wedge", "pyramid", "polyhedron", "voxel", "penta"


def refusal(kind: str, cell: str) -> MeshError:
    if kind.startswith(_VOLUMES):
        return MeshError(f"This is a volume mesh: {cell} is of type {kind}. Cells must be plane.")
    return MeshError(f"The type {kind} of {cell} is not supported.")


def from_blocks(
    p: Array, blocks: Sequence[tuple[str, Array]], groups: Mapping[str, Mapping[int, Array]]
) -> tuple[RawMesh, list[int]]:
    """A mesh from blocks of one type each; also returns which blocks hold its cells.

    A group gives, for some blocks, the rows that belong to it. Its lines become a boundary
    with the inside on their left, as in scikit-fem, and its cells a subdomain.
    """
    polygons, first, total = {}, {}, 0
    for number, (kind, nodes) in enumerate(blocks):
        if kind in OUTLINES or kind.startswith("polygon"):
            polygons[number], first[number] = nodes[:, OUTLINES.get(kind, slice(None))], total
            total += len(nodes)
        elif kind not in _SEGMENTS and kind != "vertex":
            volume = next((other for other, _ in blocks if other.startswith(_VOLUMES)), kind)
            raise refusal(volume, f"cell {total}")
    boundaries, subdomains = {}, {}
    for name, members in groups.items():
        cells = [first[b] + rows for b, rows in members.items() if b in first and len(rows)]
        lines = [
            blocks[b][1][rows][:, _SEGMENTS[blocks[b][0]]].reshape(-1, 2)
            for b, rows in members.items()
            if blocks[b][0] in _SEGMENTS and len(rows)
        ]
        if cells:
            subdomains[name] = np.unique(np.concatenate(cells))
        if lines:
            boundaries[name] = np.concatenate(lines).T.astype(np.int64)
    vertices = np.concatenate([np.empty(0), *(nodes.ravel() for nodes in polygons.values())])
    sizes = np.repeat([n.shape[1] for n in polygons.values()], [len(n) for n in polygons.values()])
    mesh = RawMesh(p, index_cells(vertices, sizes), boundaries, subdomains, frozenset(boundaries))
    return mesh, list(polygons)


def counted_rows(lines: Sequence[Sequence[str]], exact: bool) -> Connectivity:
    """Cells from lines ``n v1 ... vn``, after which other columns may follow unless ``exact``."""
    sizes = numbers([line[0] for line in lines], "the cells", int)
    held = np.array([len(line) - 1 for line in lines], dtype=int)
    if (bad := np.flatnonzero((sizes < 0) | (held < sizes) | (exact & (held > sizes)))).size:
        raise MeshError(
            f"Cell {bad[0]} announces {sizes[bad[0]]} vertices but lists {held[bad[0]]}: the file "
            "is cut off or damaged."
        )
    words = [
        word for line, n in zip(lines, sizes.tolist(), strict=True) for word in line[1 : n + 1]
    ]
    return index_cells(numbers(words, "the cells"), sizes)
