"""The padded ``t`` and ``t2f``, which warn whoever is about to count their padding."""

from typing import Any

from .._caller import caller
from .._warnings import warn

_SUMS = {"sum", "nansum", "mean", "nanmean", "average", "bincount", "norm", "einsum", "prod", "at"}
#: What repeated entries do not change.
_HARMLESS = {"unique", "ptp"}


class PaddedTable:
    """An attribute of a mesh, made on demand from that of its ``Connectivity`` named ``source``."""

    def __init__(self, source: str, advice: str) -> None:
        self._source, self._advice = source, advice

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, mesh: Any, owner: type | None = None) -> Any:
        if mesh is None:
            return self
        kept, cells = vars(mesh).setdefault("_tables", {}), mesh._cells
        if self._name not in kept:
            table = cells.padded(getattr(cells, self._source), mesh.nnodes)
            kept[self._name] = table, table.size > len(cells.vertices)
        table, is_padded = kept[self._name]
        package, _, names = caller() if is_padded else ("skfem_vem", "", frozenset())
        if package != "skfem_vem" and names & _SUMS and not names & _HARMLESS:
            warn(
                f"In mesh.{self._name}, cells with fewer than {mesh.nnodes} vertices repeat their "
                f"first entry, which a sum or a mean counts too. {self._advice}"
            )
        return table
