"""Files in which header lines announce runs of numbers, written as text or in binary."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._arrays import Array, ranges
from ..mesh.core.error import MeshError
from .text import QUOTED, decoded, integers, numbers, require, without_comments

_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r\n|\r|\n|$)")


class Stream:
    """A stream reads lines of bytes until :meth:`as_text` or :meth:`as_binary` sets a format."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0
        self._order: str | None = None
        self._all_lines: Iterator[str] = iter(())
        self._lines: Iterator[str] | None = None
        self._pending: deque[str] = deque()
        self._room = len(data)

    def as_text(self, spared: str = QUOTED) -> None:
        """Read the rest as text. Comments are dropped, except within matches of ``spared``."""
        text = decoded(self._data[self._position :])
        self._all_lines = iter(without_comments(text, spared).split("\n"))
        self._lines = filter(str.strip, self._all_lines)

    def skip_lines(self, count: int) -> None:
        """Skip lines of text, counting blank ones too."""
        require(count, len(list(islice(self._all_lines, min(count, self._room)))), "lines")

    def skip_past(self, marker: str) -> None:
        """Skip past the next line that equals ``marker``, ignoring case."""
        if self._lines is not None:
            if any(line.strip().lower() == marker for line in self._lines):
                return
        elif found := re.compile(re.escape(marker.encode()), re.I).search(
            self._data, self._position
        ):
            self._position = found.end()
            return
        raise MeshError(f"The file is cut off before {marker[:40]}.")

    def ahead(self, start: int = 0) -> memoryview:
        """Return the unread bytes from the offset ``start`` on, without consuming them."""
        return memoryview(self._data)[self._position + start :]

    def put_back(self, line: str) -> None:
        self._pending = deque(line.split())

    def as_binary(self, byte_order: str) -> None:
        self._order = byte_order

    def line(self) -> str:
        """Return the next line that is not blank, or an empty string at the end of the file."""
        if self._pending:
            rest, self._pending = " ".join(self._pending), deque()
            return rest
        if self._lines is not None:
            return next(self._lines, "").strip()
        match = _LINE.match(self._data, self._position)
        assert match is not None
        self._position = match.end()
        return decoded(match[1]).strip()

    def take(self, count: int, dtype: str, what: str) -> Array:
        """Read the next ``count`` numbers; ``dtype`` is their binary type, such as ``"f8"``."""
        count = int(count)
        if count < 0:
            raise MeshError(f"The number of {what} is negative.")
        if self._lines is None:
            return self._items(count, np.dtype(f"{self._order}{dtype}"), what).astype(dtype)
        require(count, self._room // 2 + 1, f"numbers for {what}")
        words = self._pending
        while len(words) < count and (line := next(self._lines, None)) is not None:
            words += line.split()
        require(count, len(words), f"numbers for {what}")
        taken = [words.popleft() for _ in range(count)]
        return numbers(taken, what, {"f": float, "i": int, "u": np.uint64}[dtype[0]])

    def records(self, count: int, dtypes: list[str], what: str) -> list[Array]:
        """Read the next ``count`` rows, and return their columns."""
        if self._lines is not None:
            return list(self.take(count * len(dtypes), "f8", what).reshape(count, len(dtypes)).T)
        table = self._items(count, np.dtype([("", f"{self._order}{d}") for d in dtypes]), what)
        return [table[f"f{i}"].astype(dtype) for i, dtype in enumerate(dtypes)]

    def _items(self, count: int, item: np.dtype, what: str) -> Array:
        require(count, (len(self._data) - self._position) // item.itemsize, f"entries of {what}")
        values = np.frombuffer(self._data, item, count, self._position)
        self._position += values.nbytes
        return values

    def integers(self, count: int, dtype: str, what: str) -> Array:
        return integers(self.take(count, dtype, what), what)

    def text_lines(self, count: int, what: str) -> list[list[str]]:
        assert self._lines is not None
        lines = [line.split() for line in islice(self._lines, min(count, self._room))]
        require(count, len(lines), what)
        return lines


def counted_lists(flat: Array, count: int, what: str) -> tuple[Array, Array]:
    """Split ``n, item 1, ..., item n, n, ...`` into the items and the sizes of ``count`` lists."""
    require(count, len(flat), what)
    entries, position = flat.tolist(), 0
    starts: list[int] = []
    while len(starts) < count and position < len(entries) and entries[position] >= 0:
        starts.append(position)
        position += entries[position] + 1
    if len(starts) < count or position != len(entries):
        raise MeshError(f"The sizes of the {count} {what} do not add up to the numbers given.")
    heads = np.array(starts, dtype=int)
    return flat[ranges(heads + 1, flat[heads])], flat[heads]
