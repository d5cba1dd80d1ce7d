"""What a pickled solution keeps of its statement.

A solution can be pickled even if its starting value, its events or its function of time cannot, and
be loaded where they are unknown. So those are pickled by themselves, and have stand-ins.
"""

from __future__ import annotations

import pickle
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..._stored import State, Stored
from ..grids.domain import GridDomain, restored_grid
from ..grids.function import GridFunction, extended
from ..monotone.budget import Budget
from ..monotone.first_grid import first_placement
from ..problems.statement import Statement

#: A starting value that cannot be pickled is kept on a grid with so many nodes.
_NODES = 2**14


@dataclass(frozen=True, eq=False)
class Lost(Stored, stored_as="hjb.Lost"):
    """This stands in for a function that did not come through pickling."""

    name: str

    def __call__(self, *arguments: object) -> NoReturn:
        raise ValueError(
            f"This needs {self.name}, which did not come through pickling. Define that with def in "
            "a module that can be imported, and not as a lambda."
        )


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


def packed(function: Callback) -> bytes | None:
    """Return the function's own pickle, if it has one."""
    with suppress(Exception):
        return pickle.dumps(function)
    return None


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
        "events": {time: packed(event) for time, event in statement.events.items()},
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
        {t: unpacked(data, Lost(f"the event at {t:g}")) for t, data in state["events"].items()},
    )


def _stand_in_for(start: Callback, statement: Statement) -> Callback:
    if not callable(start) or isinstance(start, Tabulated):
        return start
    with suppress(Exception):  # It may be undefined at a node, where the elements never ask.
        budget = Budget(GridDomain.of(statement.domain), _NODES)
        placement = first_placement(replace(statement, start=start, events={}), budget, None)[0]
        grid = budget.domain.grid(placement.lines(budget.finest(placement)))
        return Tabulated(GridFunction.of(grid, evaluate(start, "start", (), grid.x)))
    return Lost("the starting value")
