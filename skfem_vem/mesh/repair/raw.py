"""A mesh as a user or a file gives it, before anything is checked."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from ..._arrays import Array, with_nans
from ..core.connectivity import Connectivity
from ..core.error import MeshError


@dataclass(frozen=True, eq=False)
class RawMesh:
    """A raw mesh holds unchecked points ``(2 or 3, n)``, cells, names and data.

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
    #: Whether this package wrote the file, so that a slit or a short edge is there on purpose.
    deliberate: bool = False
    left_out: tuple[str, ...] = ()  #: the file's names that have become no boundary or subdomain
    unread: tuple[str, ...] = ()  #: the names of its arrays that have become no data

    @property
    def xyz(self) -> Array:
        """Return the points of a plane mesh as files hold them, ``(n, 3)``."""
        return np.vstack([self.p, np.zeros(self.p.shape[1])]).T


def pack_cells(cells: Sequence[Any] | Array, npoints: int) -> Connectivity:
    """Join the vertex lists of the cells end to end, and drop any padding."""
    try:
        if hasattr(cells, "to_numpy"):  # a table would give its column labels
            table: Any = cells
            cells = (table.astype(float) if table.ndim == 2 else table).to_numpy()
        if isinstance(cells, np.ndarray) and cells.ndim == 2:
            sizes = np.full(len(cells), cells.shape[1])
            vertices = np.asarray(with_nans(cells), dtype=float).ravel()
        else:
            rows = list(map(with_nans, cells))
            if any(issubclass(kind, str | bytes | Set | Mapping) for kind in set(map(type, rows))):
                raise TypeError
            sizes = np.fromiter(map(len, rows), dtype=int, count=len(rows))
            vertices = np.array(list(chain.from_iterable(rows)), dtype=float).reshape(sizes.sum())
    except (TypeError, ValueError) as error:
        raise MeshError("The cells must be a sequence of lists of vertex indices.") from error
    return index_cells(*_without_fill(vertices, sizes, npoints))


def _without_fill(vertices: Array, sizes: Array, npoints: int) -> tuple[Array, Array]:
    """Remove the fill value that pads the short rows of a table; return vertices and sizes.

    A fill value counts only after a row's first three vertices, and must run to the row's end.
    """
    if not len(sizes) or np.ptp(sizes) or sizes[0] < 4:
        return vertices, sizes
    table = vertices.reshape(len(sizes), -1)
    # An index just past the end is no fill value: it more likely comes from counting from one.
    is_fill = ~((table >= 0) & (table < max(999, 2 * npoints)))
    if (
        len(np.unique(table[is_fill])) != 1
        or is_fill[:, :3].any()
        or (np.diff(1 * is_fill) < 0).any()
    ):
        return vertices, sizes
    return table[~is_fill], (~is_fill).sum(axis=1)


def index_cells(vertices: Array, sizes: Array) -> Connectivity:
    """Make cells from their joined vertex lists, which may be stored in any number type."""
    sizes = np.asarray(sizes, dtype=np.int64)
    vertices = np.asarray(vertices, dtype=float)
    if (bad := np.flatnonzero(~(np.abs(vertices) < 2**53) | (vertices != vertices.round()))).size:
        cell = np.searchsorted(np.cumsum(sizes), bad[0], side="right")
        raise MeshError(f"Cell {cell} lists {vertices[bad[0]]}, which is not a vertex index.")
    return Connectivity(vertices.astype(np.int64), sizes)
