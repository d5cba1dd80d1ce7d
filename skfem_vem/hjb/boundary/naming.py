"""How conditions name the parts of a boundary, and the errors for bad names."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..problems.conditions import Condition, Dirichlet, Periodic
from ..problems.hjb import Problem


class NothingNamed(ValueError):
    """A condition finds no facet."""


def conditions_of(problem: Problem) -> list[Condition]:
    """Return the problem's conditions, exactly one of which names the rest of the boundary."""
    given = list(problem.boundary)
    if not any(getattr(condition, "where", 0) is None for condition in given):
        given.append(Dirichlet(0 if problem.g is None else problem.g))
    return given


def passes(where: Callback, x: Array) -> Array:
    """Tell which of the points pass a condition's test ``where``."""
    values = evaluate(where, "where", (), x)
    if not np.isin(values, (0, 1)).all():
        raise ValueError("where must give True or False for each point, but gave other numbers.")
    return values.astype(bool)


def label(conditions: Sequence[Condition], number: int) -> str:
    return f"boundary[{number}] ({type(conditions[number]).__name__})"


def named_twice(conditions: Sequence[Condition], first: int, second: int, place: str) -> ValueError:
    return ValueError(
        f"The facet at {place} is named twice, by {label(conditions, first)} and by "
        f"{label(conditions, second)}."
    )


def nothing_named(
    conditions: Sequence[Condition], number: int, holds_in_part: bool = False
) -> NothingNamed:
    advice = "A test gets the facets' midpoints, and must allow for rounding."
    if holds_in_part:
        advice = "Its test holds only on a part of one. Put vertices at the ends of that part."
    if isinstance(conditions[number], Periodic):
        advice = "Its shift must take one side onto another."
    return NothingNamed(f"{label(conditions, number)} finds no facet of the boundary. {advice}")


def unknown_name(owner: str, name: str, names: Iterable[str]) -> ValueError:
    known = ", ".join(map(repr, names))
    advice = f"It has {known}." if known else "It has no names; see mesh.with_boundaries."
    return ValueError(f"The {owner} has no boundary {name!r}. {advice}")
