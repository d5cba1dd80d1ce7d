"""Gmsh's MSH 2 and 4.1, as text or binary. Physical groups become boundaries and subdomains."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh
from .gmsh_views import View, data_of, read_view
from .shapes import Tags, by_tag, from_blocks, refusal
from .stream import Stream
from .text import count, integers, numbers

#: For each element type its name, dimension and number of nodes.
_TYPES = {
    15: ("vertex", 0, 1),
    1: ("line", 1, 2),
    8: ("line3", 1, 3),
    2: ("triangle", 2, 3),
    3: ("quad", 2, 4),
    9: ("triangle6", 2, 6),
    10: ("quad9", 2, 9),
    16: ("quad8", 2, 8),
}
_VOLUMES = {
    4: "tetra",
    5: "hexahedron",
    6: "wedge",
    7: "pyramid",
    11: "tetra10",
    12: "hexahedron27",
}


def recognises(data: bytes) -> bool:
    return re.search(rb"(?i)\$MeshFormat", data) is not None


def read(data: bytes) -> RawMesh:
    return _Reader(data).mesh()


def _type(number: int) -> tuple[str, int, int]:
    if number not in _TYPES:
        raise refusal(_VOLUMES.get(number, f"number {number}"), "an element")
    return _TYPES[number]


class _Block(NamedTuple):
    kind: int
    tags: Array  #: the tag of each element
    nodes: Array  #: the tags of each element's nodes
    #: The rows that belong to each physical group. A group with a negative tag reverses its lines.
    groups: dict[int, Array]


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.stream = stream = Stream(data)
        while (line := stream.line()) and line.lower() != "$meshformat":
            pass
        while (line := stream.line()).startswith("#"):
            pass
        header = numbers(line.split()[:3], "the mesh format")
        if len(header) < 3 or not (2 <= header[0] < 3 or header[0] == 4.1):
            raise MeshError(f"The Gmsh format {line[:30]!r} is not supported; save as 4.1 or 2.2.")
        self.old = header[0] < 3
        self.binary = header[1] == 1
        self.size = "i4" if header[2] == 4 else "i8"
        if self.binary:
            stream.as_binary("<")
            if stream.take(1, "i4", "the byte order")[0] != 1:
                stream.as_binary(">")
        else:
            stream.as_text()
        self.names: dict[tuple[int, int], str] = {}
        self.physical: dict[tuple[int, int], list[int]] = {}
        self.tags: list[Array] = [np.empty(0, dtype=int)]
        self.points: list[Array] = [np.empty((0, 3))]
        self.blocks: list[_Block] = []
        self.views: dict[str, list[View]] = {"$nodedata": [], "$elementdata": []}
        self.skipped: list[str] = []  #: the views with a value at each node of each element

    def mesh(self) -> RawMesh:
        sections = {
            "$physicalnames": self._names,
            "$entities": self._entities,
            "$partitionedentities": self._partitions,
            "$nodes": self._old_nodes if self.old else self._nodes,
            "$parametricnodes": self._parametric_nodes,
            "$elements": self._old_elements if self.old else self._elements,
        }
        while line := self.stream.line():
            end = f"$end{line[1:].lower()}"
            if section := sections.get(line.lower()):
                section()
            elif line.lower() in self.views:
                self.views[line.lower()].append(read_view(self.stream, self.binary))
            elif line.lower() == "$elementnodedata":
                self.stream.line()
                self.skipped.append(self.stream.line().strip('"'))
                self.stream.skip_past(end)
                continue
            else:
                if line[0] == "$" and not line.lower().startswith("$end"):
                    self.stream.skip_past(end)
                continue
            if self.stream.line().lower() != end:
                raise MeshError(f"The section {line} does not end where its counts say.")
        return self._assembled()

    def _assembled(self) -> RawMesh:
        if not len(tags := np.concatenate(self.tags)):
            raise MeshError("The file has no nodes.")
        if self.blocks and all(_TYPES[block.kind][1] < 2 for block in self.blocks):
            raise MeshError(
                "The file has lines or points, but no cells. If there are physical groups, Gmsh "
                "saves only their elements: add a Physical Surface, or set Mesh.SaveAll."
            )
        nodes = Tags(tags, "node")
        blocks: list[tuple[str, Array]] = []
        groups = defaultdict[str, dict[int, Array]](
            dict, {name: {} for name in self.names.values()}
        )
        for block in self.blocks:
            shape, dimension, _ = _TYPES[block.kind]
            indices = nodes(block.nodes, f"A {shape}")
            number = len(blocks)
            blocks.append((shape, indices))
            for tag, rows in block.groups.items():
                name = self.names.get((dimension, abs(tag)), str(abs(tag)))
                if tag < 0 and dimension == 1:  # the group gets a block of reversed lines
                    groups[name][len(blocks)] = rows
                    blocks.append((shape, indices[:, [1, 0, 2][: indices.shape[1]]]))
                else:
                    groups[name][number] = rows
        mesh = from_blocks(np.concatenate(self.points).T, blocks, groups)[0]
        cells = [block.tags for block in self.blocks if _TYPES[block.kind][1] == 2]
        mesh = replace(
            mesh,
            point_data=data_of(self.views["$nodedata"], tags, "node"),
            cell_data=data_of(
                self.views["$elementdata"], np.concatenate([tags[:0], *cells]), "element"
            ),
        )
        read = mesh.point_data | mesh.cell_data
        unread = [view.name for views in self.views.values() for view in views]
        mesh = replace(mesh, unread=(*(name for name in unread if name not in read), *self.skipped))
        return _without_copies(mesh) if self.old else mesh

    def _sizes(self, number: int, what: str) -> list[int]:
        return self.stream.integers(number, self.size, what).tolist()

    def _ints(self, number: int, what: str) -> list[int]:
        return self.stream.integers(number, "i4", what).tolist()

    def _names(self) -> None:
        for _ in range(count(self.stream.line(), "physical names")):
            if not (match := re.fullmatch(r'(\d)\s+(-?\d{1,18})\s+"?(.*?)"?', self.stream.line())):
                raise MeshError("The physical names are cut off or damaged.")
            self.names[int(match[1]), int(match[2])] = match[3]

    def _entities(self) -> None:
        what = "the entities"
        for dimension, number in enumerate(self._sizes(4, what)):
            for _ in range(number):
                (tag,) = self._ints(1, what)
                self.stream.take(6 if dimension else 3, "f8", what)
                self.physical[dimension, tag] = self._ints(self._sizes(1, what)[0], what)
                if dimension:
                    self._ints(self._sizes(1, what)[0], what)

    def _partitions(self) -> None:
        raise MeshError("Partitioned Gmsh files are not supported; save the mesh in one piece.")

    def _nodes(self) -> None:
        what = "the nodes"
        blocks, announced, _, _ = self._sizes(4, what)
        for _ in range(blocks):
            dimension, _, parametric = self._ints(3, what)
            (number,) = self._sizes(1, what)
            self.tags.append(self.stream.integers(number, self.size, what))
            width = 3 + (min(abs(dimension), 3) if parametric else 0)
            self.points.append(
                self.stream.take(number * width, "f8", what).reshape(-1, width)[:, :3]
            )
        _check_total(announced, sum(map(len, self.tags)), "nodes")

    def _elements(self) -> None:
        what = "the elements"
        blocks, announced, _, _ = self._sizes(4, what)
        for _ in range(blocks):
            dimension, entity, kind = self._ints(3, what)
            (number,) = self._sizes(1, what)
            width = 1 + _type(kind)[2]
            table = self.stream.integers(number * width, self.size, what).reshape(-1, width)
            groups = dict.fromkeys(self.physical.get((dimension, entity), []), np.arange(number))
            self.blocks.append(_Block(kind, table[:, 0], table[:, 1:], groups))
        _check_total(announced, sum(len(block.tags) for block in self.blocks), "elements")

    def _old_nodes(self) -> None:
        number = count(self.stream.line(), "nodes")
        tags, *coordinates = self.stream.records(number, ["i4", "f8", "f8", "f8"], "the nodes")
        self.tags.append(integers(tags, "the nodes' tags"))
        self.points.append(np.transpose(coordinates))

    def _parametric_nodes(self) -> None:
        """Read nodes that are each followed by their entity's dimension, tag and parameters."""
        what = "the nodes"
        number = count(self.stream.line(), "nodes")
        rows = []
        if self.binary:
            dtypes = ["i4", "f8", "f8", "f8", "i4", "i4"]
            for _ in range(number):
                *row, (dimension,), _ = self.stream.records(1, dtypes, what)
                if dimension < 3:  # a node in a volume has no parameters
                    self.stream.take(dimension, "f8", what)
                rows.append([entry[0] for entry in row])
        else:
            for line in self.stream.text_lines(number, "nodes"):
                rows.append(line[:4] + [""] * (4 - len(line)))
        table = numbers(list(chain.from_iterable(rows)), what).reshape(-1, 4)
        self.tags.append(integers(table[:, 0], "the nodes' tags"))
        self.points.append(table[:, 1:])

    def _old_elements(self) -> None:
        what = "the elements"
        left = count(self.stream.line(), "elements")
        if not self.binary:
            lines = self.stream.text_lines(left, "elements")
            for (width, _), run in groupby(lines, lambda line: (len(line), line[1:3])):
                if width < 4:
                    raise MeshError("An element has no nodes: the file is cut off or damaged.")
                table = numbers(list(chain.from_iterable(run)), what, int).reshape(-1, width)
                self._add_old(
                    int(table[0, 1]), count(table[0, 2], "tags"), np.delete(table, [1, 2], 1)
                )
            return
        while left > 0:
            header = self.stream.ahead()[:12]
            kind, number, ntags = self._ints(3, what)
            width = 1 + count(ntags, "tags") + _type(kind)[2]
            if number != 1:
                table = self.stream.integers(number * width, "i4", what).reshape(-1, width)
            else:  # Gmsh itself gives every element a header
                number += _repeats(header, self.stream.ahead(4 * width), 4 * width + 12, left - 1)
                flat = self.stream.integers(number * (width + 3) - 3, "i4", what)
                table = np.r_[flat, 0, 0, 0].reshape(number, -1)[:, :width]
            self._add_old(kind, ntags, table)
            left -= number

    def _add_old(self, kind: int, ntags: int, table: Array) -> None:
        """Add a block of MSH 2 elements. Each row has an element's number, tags and nodes."""
        if table.shape[1] != 1 + ntags + _type(kind)[2]:
            raise MeshError(f"A {_type(kind)[0]} has too many or too few nodes.")
        groups = {int(n): rows for n, rows in by_tag(table[:, 1]).items() if ntags and int(n)}
        self.blocks.append(_Block(kind, table[:, 0], table[:, 1 + ntags :], groups))


def _repeats(header: memoryview, data: memoryview, stride: int, most: int) -> int:
    """Count the consecutive records of ``stride`` bytes that start with ``header``."""
    found, most = 0, min(most, len(data) // stride)
    while found < most:
        some = np.frombuffer(data[found * stride : min(2 * found + 1, most) * stride], np.uint8)
        matches = (some.reshape(-1, stride)[:, :12] == np.frombuffer(header, np.uint8)).all(axis=1)
        if not matches.all():
            return found + int(matches.argmin())
        found += len(matches)
    return found


def _check_total(announced: int, found: int, what: str) -> None:
    if announced != found:
        raise MeshError(f"The header announces {announced} {what}, but the file holds {found}.")


def _without_copies(mesh: RawMesh) -> RawMesh:
    """Merge the copies of cells, which MSH 2 lists once for each of their physical groups."""
    if len(mesh.subdomains) < 2:
        return mesh
    keys = np.sort(mesh.cells.padded(mesh.cells.vertices), axis=0)
    _, first, copy_of = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    kept = np.sort(first)
    number = np.searchsorted(kept, first[copy_of.ravel()])
    subdomains = {name: np.unique(number[cells]) for name, cells in mesh.subdomains.items()}
    data = {name: values[kept] for name, values in mesh.cell_data.items()}
    for name, values in mesh.cell_data.items():  # any one of the copies may have the value
        np.fmax.at(data[name], number, values)
    return replace(mesh, cells=mesh.cells.subset(kept), subdomains=subdomains, cell_data=data)
