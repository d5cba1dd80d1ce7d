"""Registration of this package's plotting functions with scikit-fem's."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar


class Plottable:
    """This mixin redirects scikit-fem's ``draw``, ``plot`` or ``plot3`` for its subclasses."""

    #: Our function for each of those, such as ``"matplotlib.draw"``.
    _pictures: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # Those are singledispatch functions, which read this attribute just before they choose.
        # To register on import instead, we would have to import pyplot, which is optional and
        # slow. Any other moment may come before the user has imported them.
        for path, ours in self._pictures.items():
            module, name = path.split(".")
            stock = sys.modules.get(f"skfem.visuals.{module}")
            if stock and type(self) not in (dispatcher := getattr(stock, name)).registry:
                dispatcher.register(type(self), ours)
        return type(self)
