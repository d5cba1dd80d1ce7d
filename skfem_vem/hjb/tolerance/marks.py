"""The points at which a mesh should have vertices."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array
from ..._callbacks import evaluate
from ...assembly.basis import Basis
from ...assembly.boundary import Boundary
from ...assembly.layout import layout_of
from ...element.spaces import ElementVemC1
from ...mesh.polygon import MeshPolygon
from ..boundary.roughness import jumps_and_kinks
from ..problems.hjb import Problem
from ..schemes.boundary_discretisation import sides_of
from ..schemes.scheme import Scheme

#: A test such as ``x[0] > 0.999`` means one side, and not the ends of its neighbours too.
_SLIVER = 1.5e-3
_SAMPLES, _MOST_LINES = 512, 12


def _whole_boundary(mesh: MeshPolygon) -> Boundary:
    layout = layout_of(Basis(mesh, ElementVemC1()))
    return Boundary(layout, mesh.boundary_facets(), 0, None, layout.geometry.units)


def ends_of_conditions(problem: Problem, mesh: MeshPolygon) -> Array:
    """Return the points of the boundary at which a condition's test changes."""
    whole, found = _whole_boundary(mesh), [np.empty((2, 0))]
    s = np.linspace(1e-7, 1 - 1e-7, _SAMPLES)
    units = whole.geometry.extents[:, None]
    corners = KDTree((whole.outline.points[:, whole.is_corner] / units).T)
    is_arc = whole.height(np.array([0.5])) != 0
    for where in filter(callable, (getattr(item, "where", None) for item in problem.boundary)):
        passes = evaluate(where, "where", (), whole.points(s))
        # A test for being on an arc holds only where the arc is known well enough.
        changes = (np.diff(passes) != 0) & (~is_arc | (passes[:, :1] != passes[:, -1:]))
        edges, steps = np.nonzero(changes)
        if not edges.size:
            continue
        low, high, before = s[steps, None], s[steps + 1, None], passes[edges, steps, None]
        for _ in range(44):  # bisection, down to rounding
            middle = (low + high) / 2
            same = evaluate(where, "where", (), whole.points(middle, edges)) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        x = whole.points(low, edges)[..., 0]
        if passes.mean(axis=1) @ whole.lengths > 10 * _SLIVER * whole.lengths.sum():
            x = x[:, corners.query((x / units).T)[0] >= _SLIVER]
        found.append(x)
    return np.hstack(found)


def rough_points_of_g(problem: Problem, mesh: MeshPolygon) -> Array:
    layout = layout_of(Basis(mesh, ElementVemC1(3)))
    exits = sides_of(problem, layout, Scheme("upwind", 0.0), None, mesh.boundaries).exits
    rough = jumps_and_kinks(exits) if not exits.is_constant else None
    return np.empty((2, 0)) if rough is None else rough.x


def straight_kinks(function: Callable[[Array], Array], box: Array) -> Array:
    """Return a point on each line along an axis on which a function has a kink or a jump."""
    low, high = box.min(axis=1, keepdims=True), box.max(axis=1, keepdims=True)

    def values(axis: int, along: Array, across: Array) -> Array:
        x = np.array(np.broadcast_arrays(along, across[:, None]))[:: 1 - 2 * axis]
        with np.errstate(all="ignore"):
            found = np.asarray(function(low + (high - low) * x.reshape(2, -1)), dtype=float)
        return np.nan_to_num(found + np.zeros(x[0].size), posinf=0, neginf=0).reshape(x[0].shape)

    steps = [np.outer(np.eye(2)[axis], _lines(partial(values, axis))) for axis in (0, 1)]
    return low + (high - low) * np.hstack(steps)


def _lines(values: Callable[[Array, Array], Array]) -> Array:
    """Return the fractions along the rows of a square at which several rows have a kink."""
    rows, fractions = (np.arange(24) + 2**-0.5) / 24, np.linspace(0, 1, _SAMPLES + 1)
    bends = np.abs(np.diff(values(fractions, rows), 2))
    around = np.pad(bends, ((0, 0), (2, 2)), mode="edge")
    row, place = np.nonzero(
        bends > 8 * np.minimum(around[:, :-4], around[:, 4:]) + 1e-3 * bends.max()
    )
    s, reach, sizes = fractions[place + 1], 1 / _SAMPLES, bends[row, place]
    for zoom in range(12):
        if not row.size:
            return np.empty(0)
        trials = np.clip(s[:, None] + reach * np.linspace(-1.5, 1.5, 13), 0, 1)
        bends = np.abs(np.diff(values(trials, rows[row]), 2))
        s, reach = trials[np.arange(len(s)), 1 + bends.argmax(axis=1)], reach / 4
        if zoom == 3:  # a kink's second difference falls only as the spacing does
            is_sharp = bends.max(axis=1) > 0.2 * sizes * reach * _SAMPLES
            s, row = s[is_sharp], row[is_sharp]
    labels = np.unique(s.round(6), return_inverse=True)[1]
    hits = np.bincount(np.unique([labels, row], axis=1)[0])
    lines = np.array([np.median(s[labels == i]) for i in np.flatnonzero(hits > 2)[:_MOST_LINES]])
    return lines[np.abs(lines - 0.5) < 0.499]
