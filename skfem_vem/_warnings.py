"""Warnings that point to the user's line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import cast

_LIBRARIES = "skfem_vem", "skfem", "functools"
_given: ContextVar[set[tuple[str, int]] | None] = ContextVar("given", default=None)
#: A message and its category.
Held = tuple[str, type[Warning]]
_all_held: ContextVar[list[Held] | None] = ContextVar("all held", default=None)
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn_of_resolution(message: str, category: type[Warning]) -> None:
    """As :func:`warn`, unless the caller is busy refining the mesh."""
    if (held := _held.get()) is None:
        warn(message, category)
    else:
        held.append(message)


@contextmanager
def resolution_warnings_held() -> Iterator[list[str]]:
    token = _held.set(messages := cast(list[str], []))
    try:
        yield messages
    finally:
        _held.reset(token)


@contextmanager
def all_warnings_held() -> Iterator[list[Held]]:
    """For a solve whose result may be dropped. Those of its resolution are left out."""
    token = _all_held.set(held := cast(list[Held], []))
    try:
        with resolution_warnings_held():
            yield held
    finally:
        _all_held.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    if (given := _given.get()) is not None and frame is not None and frame.f_back is not None:
        origin = frame.f_back.f_code.co_filename, frame.f_back.f_lineno
        if origin in given:
            return
        given.add(origin)
    if (held := _all_held.get()) is not None:
        held.append((message, category))
        return
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a loop of solves, which would repeat their warnings with other figures."""
    token = _given.set(set())
    try:
        yield
    finally:
        _given.reset(token)
