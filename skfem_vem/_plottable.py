"""Lets scikit-fem's plotting functions find ours."""

import sys
from importlib import import_module


class Plottable:
    """For classes that :mod:`skfem_vem.visuals` registers with ``draw`` and ``plot``."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # Those functions dispatch on this attribute. Registering here works in any order
        # of imports, and spares users who never plot the import of matplotlib.
        if "skfem.visuals.matplotlib" in sys.modules:
            import_module("skfem_vem.visuals")
        return type(self)
