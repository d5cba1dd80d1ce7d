"""A mesh as a user or a file gives it, before anything is checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from ..._arrays import Array
from ..core.connectivity import Connectivity
from ..core.error import MeshError


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Points ``(2 or 3, n)``, cells and names.

    A boundary is an array ``(2, m)`` of vertex pairs. If its name is in ``oriented``,
    the side that counts as inside is on the left of each pair.
    """

    p: Array
    cells: Connectivity
    boundaries: dict[str, Array] = field(default_factory=dict)
    subdomains: dict[str, Array] = field(default_factory=dict)
    oriented: frozenset[str] = frozenset()
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    #: Written by this package, so that a slit or a short edge is there on purpose.
    deliberate: bool = False

    @property
    def xyz(self) -> Array:
        """The points of a plane mesh as files hold them, ``(n, 3)``."""
        return np.vstack([self.p, np.zeros(self.p.shape[1])]).T


def pack_cells(cells: Sequence[Any] | Array) -> Connectivity:
    """Join the vertex lists of the cells."""
    try:
        if isinstance(cells, np.ndarray) and cells.ndim == 2:
            return index_cells(cells.ravel(), np.full(len(cells), cells.shape[1]))
        cells = list(cells)
        sizes = np.fromiter(map(len, cells), dtype=int, count=len(cells))
        vertices = np.fromiter(chain.from_iterable(cells), dtype=float)
    except (TypeError, ValueError) as error:
        if isinstance(error, MeshError):
            raise
        raise MeshError("The cells must be a sequence of lists of vertex indices.") from error
    return index_cells(vertices, sizes)


def index_cells(vertices: Array, sizes: Array) -> Connectivity:
    """Cells from their joined vertex lists, which may be stored in any number type."""
    sizes = np.asarray(sizes, dtype=np.int64)
    vertices = np.asarray(vertices, dtype=float)
    if (bad := np.flatnonzero(~(np.abs(vertices) < 2**53) | (vertices != vertices.round()))).size:
        cell = np.searchsorted(np.cumsum(sizes), bad[0], side="right")
        raise MeshError(f"Cell {cell} lists {vertices[bad[0]]}, which is not a vertex index.")
    return Connectivity(vertices.astype(np.int64), sizes)
