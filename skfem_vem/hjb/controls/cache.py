"""What is kept of a problem's coefficients from one Newton step to the next."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..._arrays import Array

T = TypeVar("T")

#: How many numbers are kept at most.
_ROOM = 2**24


class Cache:
    """For one problem. An entry holds as long as its points stay the same."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Array, int, Any]] = {}
        self._room = _ROOM

    def get(self, key: Hashable, x: Array, size: int, make: Callable[[], T]) -> T:
        """``size`` is about how many numbers ``make`` returns."""
        if key in self._entries:
            if np.array_equal(self._entries[key][0], x):
                return self._entries[key][2]
            self._room += self._entries.pop(key)[1]
        made = make()
        if size <= self._room:
            self._entries[key], self._room = (x, size, made), self._room - size
        return made
