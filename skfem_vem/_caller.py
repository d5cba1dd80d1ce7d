"""Who asks for an attribute.

Some habits of scikit-fem scripts go wrong on polygons inside NumPy or scikit-fem, where nothing of
ours runs. The last chance to warn is when they fetch what they need from a mesh or a basis.
"""

import dis
import sys
from collections.abc import Callable
from functools import lru_cache
from itertools import takewhile
from types import CodeType
from typing import Any


def variables_of_caller(function: Callable[..., Any]) -> dict[str, Any] | None:
    """Its local ones, if that is the function which called the one that calls this."""
    frame = sys._getframe(2)
    return dict(frame.f_locals) if frame.f_code is function.__code__ else None


def caller() -> tuple[str, str, frozenset[str]]:
    """Of whoever called the one that calls this: the package, the function, and the names of the
    functions and attributes in the statement."""
    frame = sys._getframe(2)
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package, frame.f_code.co_name, _names_around(frame.f_code, frame.f_lasti)


@lru_cache(256)
def _names_around(code: CodeType, offset: int) -> frozenset[str]:
    """No names if only the shape is asked for. If the statement stores its result, the next one
    that uses it counts too."""
    # Names that start with @ are pytest's own, within an assertion.
    steps = [
        step
        for step in dis.get_instructions(code)
        if step.offset == offset or not str(step.argval).startswith("@")
    ]
    here = max(i for i, step in enumerate(steps) if step.offset <= offset)
    if steps[here + 1].argval == "shape":
        return frozenset()
    found, end = _statement(steps, here)
    if steps[end].opname.startswith("STORE_"):
        later = (i for i in range(end + 1, len(steps)) if steps[i].argval == steps[end].argval)
        found += _statement(steps, next(later, end))[0]
    return frozenset(step.argval for step in found if step.opcode in dis.hasname)


def _statement(steps: list[dis.Instruction], here: int) -> tuple[list[dis.Instruction], int]:
    """The steps around one, and the number of that which ends them."""
    before, after = (list(takewhile(_goes_on, part)) for part in (steps[here::-1], steps[here:]))
    return before + after, min(here + len(after), len(steps) - 1)


def _goes_on(step: dis.Instruction) -> bool:
    return not step.opname.startswith(("STORE_", "POP_", "RETURN_", "RAISE_", "JUMP_"))
