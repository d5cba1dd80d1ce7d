"""Pickles that outlive a release: a stable name, a format version and what defines the object.

Every pickle of ours names :func:`restore`, so that function must never move.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, TypeVar

#: Version 2 has added the statement of a solution. Those of version 1 open without it.
FORMAT_VERSION = 2

State = dict[str, Any]
Self = TypeVar("Self", bound="Stored")


class Stored:
    """``class C(Stored, stored_as="hjb.C")`` is pickled under that name, wherever its file is.

    The name starts with the subpackage whose import defines the class. Users' own subclasses
    have none, and are pickled by their module as usual.
    """

    _by_name: ClassVar[dict[str, type["Stored"]]] = {}

    def __init_subclass__(cls, stored_as: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if stored_as is not None:
            Stored._by_name[stored_as] = cls

    def _state(self) -> State:
        cached = {n for n in vars(self) if isinstance(getattr(type(self), n, 0), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}

    def _restore(self, state: State) -> None:
        vars(self).update(state)

    def __reduce__(self) -> tuple[Callable[..., "Stored"], tuple[object, ...], State | None]:
        name = next((n for n, cls in Stored._by_name.items() if cls is type(self)), type(self))
        state = self._state()
        # What a user added may refer back to this object, so pickle sets it afterwards.
        added = state.pop("added", None) or None
        return restore, (name, FORMAT_VERSION, state), added

    def __copy__(self: Self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self: Self, memo: dict[int, Any]) -> Self:
        other = memo[id(self)] = object.__new__(type(self))
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other


def restore(kind: str | type[Stored], version: int, state: State) -> Stored:
    """Rebuild a pickled object from its stable name or its class, and its state."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This pickle has format version {version}, and this release of skfem-vem reads up "
            f"to {FORMAT_VERSION}. Upgrade skfem-vem."
        )
    made = object.__new__(stored_class(kind) if isinstance(kind, str) else kind)
    made._restore(state)
    return made


def added_by_user(attributes: State, ours: str) -> State:
    """Return the public attributes, except those in the space-separated names ``ours``."""
    return {n: value for n, value in attributes.items() if n[0] != "_" and n not in ours.split()}


def stored_class(name: str) -> type[Stored]:
    import_module(f"{__package__}.{name.partition('.')[0]}")
    return Stored._by_name[name]


def refusing_unversioned(module: str, *released: str) -> Callable[[str], Any]:
    """Return a module ``__getattr__`` that tells the user to migrate an unversioned pickle.

    ``released`` names the classes that such a pickle may look for in the module.
    """

    def missing(name: str) -> Any:
        if name in released:
            raise ImportError(
                "This pickle is from an earlier release of skfem-vem. Open it with "
                "skfem_vem.migrate(file)."
            )
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return missing
