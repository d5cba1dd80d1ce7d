"""Lets scikit-fem's plotting functions find ours."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar


class Plottable:
    """For classes that scikit-fem's ``draw``, ``plot`` or ``plot3`` must treat in their own way."""

    #: Our function for each of those, such as ``"matplotlib.draw"``.
    _pictures: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # Those functions dispatch on this attribute. Registering here works in any order
        # of imports, and spares users who never plot the import of matplotlib.
        for path, ours in self._pictures.items():
            module, name = path.split(".")
            stock = sys.modules.get(f"skfem.visuals.{module}")
            if stock and type(self) not in (dispatcher := getattr(stock, name)).registry:
                dispatcher.register(type(self), ours)
        return type(self)
