"""What a pickled solution keeps of its statement.

A solution can be pickled even if its starting value, its events or its function of time cannot, and
be loaded where they are unknown. So those are pickled by themselves, and have stand-ins.
"""

from __future__ import annotations

import pickle
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..._stored import State, Stored
from ..grids.domain import GridDomain, restored_grid
from ..grids.function import GridFunction, extended
from ..monotone.budget import Budget
from ..monotone.fingerprint import Fingerprint, few_of
from ..monotone.first_grid import first_placement
from ..problems.statement import Statement

#: A starting value that cannot be pickled is kept on a grid with so many nodes.
_NODES = 2**14
_is_packing = ContextVar("is_packing", default=False)


@dataclass(frozen=True, eq=False)
class Lost(Stored, stored_as="hjb.Lost"):
    """This stands in for a function that did not come through pickling."""

    name: str

    def __call__(self, *arguments: object) -> NoReturn:
        raise ValueError(
            f"This needs {self.name}, which did not come through pickling. Define that with def in "
            "a module that can be imported, and not as a lambda."
        )


_LOST_START = Lost("the starting value")


class Tabulated(Stored, stored_as="hjb.Tabulated"):
    """This stands in for a function of ``x`` by its values on a grid."""

    def __init__(self, function: GridFunction) -> None:
        self._function = function

    def _state(self) -> State:
        return {"grid": self._function.grid.state(), "u": self._function.u}

    def _restore(self, state: State) -> None:
        self._function = GridFunction.of(restored_grid(state["grid"]), state["u"])

    def __call__(self, x: Array) -> Array:
        return extended(self._function, x)


class Formula(Stored, stored_as="hjb.Formula"):
    """These are the values at one time, as the user or an event has given them.

    They must stay the same at some of the points ``x``. A pickle also has them on a fine grid.
    """

    def __init__(self, function: Callback, statement: Statement, x: Array) -> None:
        self._function = function
        self._stand_in = partial(_stand_in_for, function, statement)
        self._require_unchanged = Fingerprint(partial(self._values, few_of(x)))

    def _state(self) -> State:
        return {"function": packed(self._function), "stand_in": self._stand_in()}

    def _restore(self, state: State) -> None:
        self._function = unpacked(state["function"], state["stand_in"])
        self._stand_in = partial(state.get, "stand_in")
        self._require_unchanged = Fingerprint(partial(np.zeros, 0))

    def _values(self, x: Array) -> Array:
        return evaluate(self._function, "The starting value", (), x)

    def __call__(self, x: Array) -> Array:
        self._require_unchanged()
        return self._values(x)


def packed(functions: object) -> bytes | None:
    """Return a pickle of just these functions, if they have one.

    They may be methods of an object that holds the solution, which must not pack them again.
    """
    if _is_packing.get():
        return None
    token = _is_packing.set(True)
    try:
        return pickle.dumps(functions)
    except Exception:
        return None
    finally:
        _is_packing.reset(token)


def unpacked(data: bytes | None, stand_in: Any) -> Any:
    with suppress(Exception):
        return stand_in if data is None else pickle.loads(data)
    return stand_in


def state_of(statement: Statement) -> State:
    varies = callable(statement.problem)
    starts = statement.start if isinstance(statement.start, tuple) else (statement.start,)
    return {
        "problem": packed(statement.problem) if varies else statement.problem,
        "varies": varies,
        "domain": statement.domain,
        "times": statement.times,
        "starts": [(packed(start), _stand_in_for(start, statement)) for start in starts],
        "ergodic": statement.ergodic,
        "further_times": statement.further_times,
        "events": packed(dict(statement.events)),
        "times of events": list(statement.events),
    }


def restored_statement(state: State) -> Statement:
    problem = state["problem"]
    starts = tuple(unpacked(*pair) for pair in state["starts"])
    return Statement(
        unpacked(problem, Lost("the problem's function of time")) if state["varies"] else problem,
        state["domain"],
        state["times"],
        starts if starts[1:] else starts[0],
        state["ergodic"],
        state["further_times"],
        unpacked(state["events"], dict.fromkeys(state["times of events"], Lost("the events"))),
    )


def _stand_in_for(start: Callback, statement: Statement) -> Callback:
    if not callable(start) or isinstance(start, Tabulated):
        return start
    if _is_packing.get():
        return _LOST_START
    with suppress(Exception):  # It may be undefined at a node, where the elements never ask.
        budget = Budget(GridDomain.of(statement.domain), _NODES)
        placement = first_placement(replace(statement, start=start, events={}), budget, None)[0]
        grid = budget.domain.grid(placement.lines(budget.finest(placement)))
        return Tabulated(GridFunction.of(grid, evaluate(start, "start", (), grid.x)))
    return _LOST_START
