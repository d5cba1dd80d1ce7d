"""Structured meshes of the unit square."""

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, plain
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.geometry import Geometry


def count(n: object, name: str = "n", least: int = 1) -> int:
    """Return ``n``, after checking that it is an integer of at least ``least``."""
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {n!r}.")
    return int(n)


def _grid(n: int) -> tuple[Array, Array]:
    ticks = np.linspace(0, 1, count(n) + 1)
    lower_left = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).reshape(-1, 1)
    p = np.array([np.tile(ticks, n + 1), np.repeat(ticks, n + 1)])
    return p, lower_left + [0, 1, n + 2, n + 1]


def _uniform(p: Array, cells: Array) -> Geometry:
    return Geometry(p, Connectivity(cells.ravel(), np.full(len(cells), cells.shape[1])))


def squares(n: int) -> Geometry:
    return _uniform(*_grid(n))


def triangles(n: int) -> Geometry:
    p, cells = _grid(n)
    return _uniform(p, cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def distorted(n: int, seed: int | None) -> Geometry:
    p, cells = _grid(n)
    # Below a quarter of the spacing every cell stays convex.
    shifts = np.random.default_rng(seed).uniform(-0.2, 0.2, p.shape) / n
    return _uniform(p + shifts * ((p > 0) & (p < 1)).all(axis=0), cells)


def nonconvex(n: int) -> Geometry:
    """Return squares whose inner edges are kinked at their midpoints, up and to the right."""
    grid = squares(n)
    p, cells = grid.p, grid.cells
    inner = cells.facet_cells[1] >= 0
    a, b = p[:, cells.facets[0, inner]], p[:, cells.facets[1, inner]]
    corners = np.flatnonzero(inner[cells.corner_facets])
    kinks = p.shape[1] + (np.cumsum(inner) - 1)[cells.corner_facets[corners]]
    cells, _ = cells.inserting(corners, kinks, np.zeros(len(corners)))
    return Geometry(np.hstack([p, (a + b) / 2 + 0.25 * (b - a)[::-1]]), cells)


def tensor(x: ArrayLike, y: ArrayLike) -> Geometry:
    """Return a grid of rectangles, numbered as by scikit-fem's ``MeshQuad.init_tensor``."""
    x, y = _ticks(x, "x"), _ticks(y, "y")
    lower_left = (np.arange(len(x) - 1)[:, None] * len(y) + np.arange(len(y) - 1)).reshape(-1, 1)
    p = np.array([np.repeat(x, len(y)), np.tile(y, len(x))])
    return _uniform(p, lower_left + [0, len(y), len(y) + 1, 1])


def _ticks(given: ArrayLike, name: str) -> Array:
    ticks = plain(given, "the grid lines", float)
    if ticks.ndim != 1 or len(ticks) < 2 or not np.isfinite(ticks).all():
        raise MeshError(f"{name} must be a list of at least two finite numbers, not {given!r}.")
    ticks = np.sort(ticks)
    if (repeated := ticks[1:][np.diff(ticks) <= 4 * np.spacing(np.abs(ticks[1:]))]).size:
        raise MeshError(f"{name} has {repeated[0]:g} twice, which makes cells of no area.")
    return ticks
