"""The numeric, cell and struct variables of a level 5 MAT-file.

SciPy's reader trusts the sizes and type codes in a file, and can crash on a damaged one.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..mesh.core.error import MeshError
from .text import require

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _DOUBLE, _UINT64 = 1, 2, 6, 15
_DEEPEST = 4


def variables(data: bytes) -> dict[str, Any]:
    """Arrays, lists for cell arrays, dictionaries for single structs, and ``None`` for the rest."""
    if data.startswith(b"MATLAB 7.3"):
        raise MeshError("MAT-files of version 7.3 are not supported; save with the option -v7.")
    if data[126:128] not in (b"IM", b"MI"):
        raise MeshError("This is not a MAT-file of version 5 to 7, or it is cut off in its header.")
    order, found = "<" if data[126:128] == b"IM" else ">", {}
    for kind, content in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            try:
                inflated = memoryview(zlib.decompress(content))
            except zlib.error as error:
                raise MeshError("A compressed variable is cut off or damaged.") from error
            kind, content = next(_elements(inflated, order), (0, content))
        if kind == _MATRIX:
            name, found[name] = _matrix(content, order, 0)
    return found


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
            position += 8
        else:
            require(size, len(data) - position - 8, "bytes of a variable")
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _numbers(element: tuple[int, memoryview], order: str) -> Any:
    kind, content = element
    if kind not in _NUMBERS:
        raise MeshError(f"A variable is damaged: it has the unknown number type {kind}.")
    return np.frombuffer(content, order + _NUMBERS[kind], len(content) // int(_NUMBERS[kind][1]))


def _matrix(data: memoryview, order: str, depth: int) -> tuple[str, Any]:
    parts = list(_elements(data, order))
    if len(parts) < 3 or len(parts[0][1]) < 4:
        return "", np.empty((0, 0))
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind, name, rest = flags & 0xFF, bytes(parts[2][1]).decode("latin-1"), parts[3:]
    if (
        depth > _DEEPEST
        or kind not in (_CELL, _STRUCT, *range(_DOUBLE, _UINT64 + 1))
        or flags & 0x800
    ):
        return name, None
    shape = _numbers(parts[1], order).tolist()
    damaged = MeshError(
        f"The variable {name!r} does not have the size {shape[:9]} that it announces."
    )
    if not 2 <= len(shape) <= 32 or not all(isinstance(n, int) and 0 <= n < 2**31 for n in shape):
        raise damaged
    if kind == _CELL:
        if len(rest) != math.prod(shape):
            raise damaged
        return name, [_matrix(content, order, depth + 1)[1] for _, content in rest]
    if kind == _STRUCT:
        fields = (
            [word.decode("latin-1") for word in bytes(rest[1][1]).split(b"\0") if word]
            if rest[1:]
            else []
        )
        values = [_matrix(content, order, depth + 1)[1] for _, content in rest[2:]]
        return name, dict(zip(fields, values, strict=True)) if len(fields) == len(values) else None
    numbers = _numbers(rest[0], order) if rest else np.empty(0)
    if len(numbers) != math.prod(shape):
        raise damaged
    # MATLAB stores whole doubles in the smallest integer type that holds them.
    numbers = numbers.astype(float if kind == _DOUBLE else numbers.dtype.newbyteorder("="))
    return name, numbers.reshape(shape, order="F") if len(numbers) else np.empty((0, 0))
