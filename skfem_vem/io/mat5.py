"""The numeric, cell and struct variables of a level 5 MAT-file.

SciPy's reader trusts the sizes and type codes in a file, and can crash on a damaged one.
"""

import math
import struct
import zlib
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._arrays import Array
from ..mesh.core.error import MeshError
from .allowance import Allowance
from .text import require

#: NumPy's type for each of the file's codes of a numeric data type.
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
#: The codes of the data types that hold a whole variable.
_MATRIX, _COMPRESSED = 14, 15
#: The codes of array classes. Those from double to uint64 are the numeric ones.
_CELL, _STRUCT, _DOUBLE, _UINT64 = 1, 2, 6, 15
#: The bit of an array's flags that marks it as complex.
_COMPLEX = 0x800
#: Variables that are nested more deeply than this are skipped.
_DEEPEST = 4
#: The most bytes that are inflated at a time.
_CHUNK = 2**16
#: The bytes that a variable is charged beside its numbers, so that many empty ones count too.
_PER_VARIABLE = 120

#: A test of whether a variable is needed, given the names from the top of the file down to it.
Wanted = Callable[[tuple[str, ...]], bool]


class _Source:
    """A source gives the bytes of one variable, and inflates them only as far as they are read."""

    def __init__(self, data: memoryview, is_compressed: bool, order: str) -> None:
        self._data = data
        self.order = order
        self.position = 0
        self._inflater = zlib.decompressobj() if is_compressed else None
        self._buffer = memoryview(b"") if is_compressed else data
        self._start = 0

    def _refill(self) -> None:
        inflated = b""
        while self._inflater and not (inflated or self._inflater.eof):
            if not (given := self._inflater.unconsumed_tail):
                given, self._data = bytes(self._data[:_CHUNK]), self._data[_CHUNK:]
            try:
                inflated = self._inflater.decompress(given, _CHUNK)
            except zlib.error as error:
                raise MeshError("A compressed variable is cut off or damaged.") from error
            if not given:
                break
        if not inflated:
            raise MeshError("A variable is cut off, or shorter than it announces.")
        self._buffer, self._start = memoryview(inflated), self._start + len(self._buffer)

    def read(self, size: int) -> bytes:
        """Read ``size`` bytes from :attr:`position`, which the caller may have advanced."""
        parts = []
        while size:
            while self.position >= self._start + len(self._buffer):
                self._refill()
            parts.append(self._buffer[self.position - self._start :][:size])
            self.position, size = self.position + len(parts[-1]), size - len(parts[-1])
        return b"".join(parts)

    def tag(self) -> tuple[int, int, int]:
        """Read the next element's tag; return its type, its size and the position after it."""
        (kind,) = struct.unpack(self.order + "I", self.read(4))
        if kind >> 16:  # up to four bytes share the tag
            return kind & 0xFFFF, min(kind >> 16, 4), self.position + 4
        (size,) = struct.unpack(self.order + "I", self.read(4))
        return kind, size, self.position + size + -size % 8

    def element(self, most: int) -> tuple[int, bytes]:
        kind, size, end = self.tag()
        if size > most:
            raise MeshError("A variable does not have the size that it announces.")
        content, self.position = self.read(size), end
        return kind, content

    def numbers(self, most: int) -> Array:
        kind, content = self.element(8 * most)
        if kind not in _NUMBERS:
            raise MeshError(f"A variable is damaged: it has the unknown number type {kind}.")
        dtype = np.dtype(self.order + _NUMBERS[kind])
        return np.frombuffer(content, dtype, len(content) // dtype.itemsize)


def variables(data: bytes, wanted: Wanted) -> dict[str, Any]:
    """Return the variables of a file by name.

    Numbers become arrays, cell arrays lists, single structs dictionaries, and the rest ``None``.
    """
    if data.startswith(b"MATLAB 7.3"):
        raise MeshError("MAT-files of version 7.3 are not supported; save with the option -v7.")
    if data[126:128] not in (b"IM", b"MI"):
        raise MeshError("This is not a MAT-file of version 5 to 7, or it is cut off in its header.")
    order = "<" if data[126:128] == b"IM" else ">"
    position = 128
    found = {}
    allowance = Allowance(len(data))
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        require(size, len(data) - position - 8, "bytes of a variable")
        is_compressed = kind == _COMPRESSED
        if kind in (_MATRIX, _COMPRESSED):
            # A compressed element holds a whole matrix element, with a tag of its own.
            start = position + 8 if is_compressed else position
            source = _Source(memoryview(data)[start : position + 8 + size], is_compressed, order)
            name, value = _matrix(source, None, wanted, allowance)
            found[name] = value
        position += 8 + size + (0 if is_compressed else -size % 8)
    return found


def _matrix(
    source: _Source, path: tuple[str, ...] | None, wanted: Wanted, allowance: Allowance
) -> tuple[str, Any]:
    """Read one variable; return its name and value.

    ``path`` is ``None`` at the top of the file, where a variable has its own name.
    """
    kind, size, end = source.tag()
    allowance.take(_PER_VARIABLE, "its many variables")
    name, value = "", cast(Any, np.empty((0, 0)))
    if kind == _MATRIX and size:
        (flags,) = struct.unpack(source.order + "I", source.element(8)[1][:4].ljust(4))
        # Only an object has a class beyond the numeric ones, and it has no shape.
        if flags & 0xFF > _UINT64:
            source.position = end
            return name, None
        shape = source.numbers(32).tolist()
        name = source.element(4096)[1].decode("latin-1")
        path = (name,) if path is None else path
        kind = flags & 0xFF
        is_needed = wanted(path) and len(path) <= _DEEPEST
        if (
            not all(isinstance(n, int) and 0 <= n < 2**31 for n in shape)
            or not 2 <= len(shape) <= 32
        ):
            raise MeshError(f"The variable {name!r} does not have the size that it announces.")
        value = None
        if kind == _STRUCT and math.prod(shape) == 1 and (is_needed or len(path) == 1):
            value = _fields(source, path, wanted, allowance)
        elif is_needed and kind == _CELL:
            require(8 * math.prod(shape), size, f"bytes of the variable {name!r}")
            value = [
                _matrix(source, (*path, ""), wanted, allowance)[1] for _ in range(math.prod(shape))
            ]
        elif is_needed and kind >= _DOUBLE and not flags & _COMPLEX:
            value = _array(source, shape, kind, path[-1], allowance)
    if source.position > end:
        raise MeshError(f"The variable {name!r} does not have the size that it announces.")
    source.position = end
    return name, value


def _fields(
    source: _Source, path: tuple[str, ...], wanted: Wanted, allowance: Allowance
) -> dict[str, Any]:
    source.element(4)
    names = [word.decode("latin-1") for word in source.element(2**20)[1].split(b"\0") if word]
    # To pass a field is to inflate it, so stop after the last that is needed.
    count = max((i + 1 for i, name in enumerate(names) if wanted((*path, name))), default=0)
    return {name: _matrix(source, (*path, name), wanted, allowance)[1] for name in names[:count]}


def _array(source: _Source, shape: list[int], kind: int, name: str, allowance: Allowance) -> Array:
    allowance.take(8 * math.prod(shape), f"the variable {name!r}, as it is announced,")
    numbers = source.numbers(math.prod(shape))
    if len(numbers) != math.prod(shape):
        raise MeshError(
            f"The variable {name!r} does not have the size {shape[:9]} that it announces."
        )
    # MATLAB stores whole doubles in the smallest integer type that holds them.
    numbers = numbers.astype(float if kind == _DOUBLE else numbers.dtype.newbyteorder("="))
    return numbers.reshape(shape, order="F") if len(numbers) else np.empty((0, 0))
