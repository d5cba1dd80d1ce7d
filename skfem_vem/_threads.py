"""A second core for work on independent blocks of cells; NumPy releases the interpreter lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

T = TypeVar("T")
#: Beyond this, the threads mostly wait for the interpreter.
_MOST_THREADS = 4


def _thread_count() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(int(limit) if limit.isdigit() else cores or 1, _MOST_THREADS)


def mapped(function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
    """``list(map(function, *arguments))``. It must not call users' code, which may keep state."""
    count = _thread_count() if len(arguments[0]) > 8 else 1
    if count < 2:
        return list(map(function, *arguments))
    try:
        with ThreadPoolExecutor(count) as pool:
            return list(pool.map(function, *arguments))
    except RuntimeError:  # a platform without threads, such as a browser
        return list(map(function, *arguments))


class cached(Generic[T]):
    """``functools.cached_property``, which before Python 3.12 locks all instances at once."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value
