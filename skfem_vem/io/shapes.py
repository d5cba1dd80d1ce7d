"""The standard cell types of mesh files, as polygons."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..mesh.core.connectivity import Connectivity
from ..mesh.core.error import MeshError
from ..mesh.core.tags import edge_finder
from ..mesh.repair.raw import RawMesh, index_cells
from .text import numbers

#: The nodes around a cell, for each of meshio's cell types. Mid-side nodes become vertices.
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
    """Make a mesh from blocks of one type each; also return which blocks hold its cells.

    A group gives, for some blocks, the rows that belong to it. Its lines become a boundary
    with the inside on their left, as in scikit-fem, and its cells a subdomain.
    """
    polygons, first, total = {}, {}, 0
    for number, (kind, nodes) in enumerate(blocks):
        if kind in OUTLINES or kind.startswith("polygon"):
            polygons[number] = nodes[:, OUTLINES.get(kind, slice(None))]
            first[number] = total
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
    quadratic = [
        polygons[b] for b in polygons if blocks[b][0][-1].isdigit() and blocks[b][0] in OUTLINES
    ]
    if quadratic and boundaries:
        boundaries = _through_middles(boundaries, quadratic)
    vertices = np.concatenate([np.empty(0), *(nodes.ravel() for nodes in polygons.values())])
    sizes = np.repeat([n.shape[1] for n in polygons.values()], [len(n) for n in polygons.values()])
    mesh = RawMesh(p, index_cells(vertices, sizes), boundaries, subdomains, frozenset(boundaries))
    left_out = tuple(name for name in groups if name not in boundaries and name not in subdomains)
    return replace(mesh, left_out=left_out), list(polygons)


def _through_middles(boundaries: dict[str, Array], outlines: list[Array]) -> dict[str, Array]:
    """Add the two halves of each quadratic side, since a line may name only the side's ends."""
    first, middle, last = (
        np.concatenate([np.roll(o, -i, axis=1)[:, ::2] for o in outlines], axis=None).astype(
            np.int64
        )
        for i in range(3)
    )
    first, middle, last = np.hstack([[first, middle, last], [last, middle, first]])
    among = edge_finder(np.array([first, last]))
    found = {}
    for name, pairs in boundaries.items():
        sides = among(pairs)
        found[name] = np.hstack(
            [pairs, [first[sides], middle[sides]], [middle[sides], last[sides]]]
        )
    return found


def counted_rows(lines: Sequence[Sequence[str]], exact: bool) -> Connectivity:
    """Parse cells from lines ``n v1 ... vn``. Other columns may follow unless ``exact``."""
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


def common_arrays(tables: list[dict[str, Array]]) -> dict[str, Array]:
    """Concatenate each array that all tables have with rows of the same shape."""
    alike = (
        name
        for name, values in tables[0].items()
        if all(name in t and t[name].shape[1:] == values.shape[1:] for t in tables)
    )
    return {name: np.concatenate([table[name] for table in tables]) for name in alike}


def uncommon_names(tables: list[dict[str, Array]]) -> list[str]:
    """Return the names of the arrays that :func:`common_arrays` leaves out."""
    common = common_arrays([{n: values[:0] for n, values in t.items()} for t in tables])
    return [name for table in tables for name in table if name not in common]


def united(parts: Sequence[RawMesh]) -> RawMesh:
    """Join meshes into one, with the names of any part and the data that all parts have."""
    points = np.cumsum([0, *(part.p.shape[1] for part in parts)])
    cells = np.cumsum([0, *(len(part.cells) for part in parts)])
    boundaries, subdomains = defaultdict(list), defaultdict(list)
    for part, first_point, first_cell in zip(parts, points, cells, strict=False):
        for name, pairs in part.boundaries.items():
            boundaries[name].append(first_point + pairs)
        for name, members in part.subdomains.items():
            subdomains[name].append(first_cell + members)

    vertices = [part.cells.vertices + first for part, first in zip(parts, points, strict=False)]
    point_data, cell_data = [m.point_data for m in parts], [m.cell_data for m in parts]
    unread = [name for part in parts for name in part.unread]
    return RawMesh(
        np.hstack([part.p for part in parts]),
        Connectivity(np.concatenate(vertices), np.concatenate([m.cells.sizes for m in parts])),
        {name: np.hstack(pairs) for name, pairs in boundaries.items()},
        {name: np.concatenate(members) for name, members in subdomains.items()},
        frozenset().union(*(part.oriented for part in parts)),
        common_arrays(point_data),
        common_arrays(cell_data),
        unread=(*unread, *uncommon_names(point_data), *uncommon_names(cell_data)),
    )


def by_tag(tags: Array) -> dict[str, Array]:
    """Return the rows that have each tag, under the tag written with all its digits."""
    tags = tags.ravel()
    order = np.argsort(tags, kind="stable")
    order = order[np.isfinite(tags[order])]
    values, starts = np.unique(tags[order], return_index=True)
    names = (str(int(value) if value == int(value) else value) for value in values.tolist())
    return dict(zip(names, np.split(order, starts[1:]), strict=False))


class Tags:
    """This index finds the items of a file by the numbers that the file gives them."""

    def __init__(self, tags: Array, item: str) -> None:
        self._order, self._item = np.argsort(tags), item
        self._sorted = tags[self._order]
        if (twice := self._sorted[1:][np.diff(self._sorted) == 0]).size:
            raise MeshError(f"The file has two {item}s with the number {twice[0]}.")

    def find(self, tags: Array) -> Array:
        """Return the position of each tag's item, or -1 if there is none."""
        if not len(self._order):
            return np.full(tags.shape, -1)
        places = np.minimum(np.searchsorted(self._sorted, tags), len(self._order) - 1)
        return np.where(self._sorted[places] == tags, self._order[places], -1)

    def __call__(self, tags: Array, owner: str) -> Array:
        places = self.find(tags)
        if (unknown := tags[places < 0]).size:
            raise MeshError(f"{owner} has the {self._item} {unknown[0]}, an index out of range.")
        return places
