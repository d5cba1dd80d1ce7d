"""Who asks for an attribute.

Some habits of scikit-fem scripts go wrong on polygons inside NumPy or scikit-fem, where nothing of
ours runs. The last chance to warn is when they fetch what they need from a mesh or a basis.
"""

import dis
import sys
from collections.abc import Callable
from functools import lru_cache
from types import CodeType
from typing import Any


def variables_of_caller(function: Callable[..., Any]) -> dict[str, Any] | None:
    """Its local ones, if that is the function which called the one that calls this."""
    frame = sys._getframe(2)
    return dict(frame.f_locals) if frame.f_code is function.__code__ else None


def caller() -> tuple[str, str, frozenset[str]]:
    """Of whoever called the one that calls this: the package, the function, and the names of the
    functions and attributes on the line."""
    frame = sys._getframe(2)
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package, frame.f_code.co_name, _names_on(frame.f_code, frame.f_lineno)


@lru_cache(256)
def _names_on(code: CodeType, line: int) -> frozenset[str]:
    offsets = {i for start, end, on in code.co_lines() if on == line for i in range(start, end)}
    steps = dis.get_instructions(code)
    return frozenset(s.argval for s in steps if s.offset in offsets and s.opcode in dis.hasname)
