"""What is kept of a problem's coefficients from one Newton step to the next."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..._arrays import Array

T = TypeVar("T")

#: A cache keeps at most this many numbers, which is 128 MiB in double precision.
_ROOM = 2**24


class Cache:
    """A cache serves one problem. An entry is valid as long as its points stay the same."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Array, int, Any]] = {}
        self._room = _ROOM

    def get(self, key: Hashable, x: Array, size: int, make: Callable[[], T]) -> T:
        """Return the entry for the key at the points ``x``, or make it and keep it if it fits.

        ``size`` is about how many numbers ``make`` returns.
        """
        if key in self._entries:
            if np.array_equal(self._entries[key][0], x):
                return self._entries[key][2]
            self._room += self._entries.pop(key)[1]
        made = make()
        if size <= self._room:
            self._entries[key] = x, size, made
            self._room -= size
        return made
