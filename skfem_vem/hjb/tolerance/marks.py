"""The points at which a mesh should have vertices."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ...assembly.basis import Basis
from ...assembly.boundary import Boundary
from ...assembly.layout import layout_of
from ...element.spaces import ElementVemC1
from ...mesh.polygon import MeshPolygon
from ..boundary.roughness import jumps_and_kinks
from ..grids.domain import GridDomain
from ..grids.roughness import MOST_BREAKPOINTS, rough_across, values_as_data
from ..problems.hjb import Problem
from ..schemes.boundary_discretisation import sides_of
from ..schemes.scheme import Scheme

#: A test such as ``x[0] > 0.999`` means one side, and not the ends of its neighbours too.
_SLIVER = 1.5e-3
#: A test is evaluated at so many points of each edge.
_SAMPLES = 512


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


def straight_kinks(functions: Sequence[Callback], corners: Array) -> Array:
    """Return a point on each line along an axis on which one of the functions has a kink or jump.

    The lines cross the rectangle with these corners, and the points lie on its lower sides.
    """
    domain = GridDomain(np.array([corners.min(axis=1), corners.max(axis=1)]).T)
    data = [partial(values_as_data, function) for function in functions if callable(function)]
    found = []
    for axis in range(2):
        places = np.unique(rough_across(domain, axis, data))
        if len(places) > MOST_BREAKPOINTS:
            places = places[:0]
        points = np.tile(domain.bounds[:, :1], len(places))
        points[axis] = places
        found.append(points)
    return np.hstack(found)
