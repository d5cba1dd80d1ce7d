"""Pictures of a solution of the monotone scheme: a curve, a map, or a slice through space."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from skfem import MeshTri

from ..._arrays import Array
from ...mesh.padded import geometry_of
from ..grids.cells import mesh_of
from ..grids.grid import Grid
from .grid_value_function import GridValueFunction
from .plots import axes_or_new, control_row, draw_control, draw_field, draw_free_boundary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Axes whose lengths differ by more than this factor have different units, and fill the picture.
_MOST_ASPECT = 4


@dataclass(frozen=True, eq=False)
class Section:
    """A section has triangles that cover a plane domain, or a plane through a box in space."""

    mesh: MeshTri
    axes: list[int]  #: the two axes that are drawn
    fixed: tuple[int, float] | None = None  #: the other axis, and the coordinate along it

    @classmethod
    def of(cls, function: GridValueFunction, options: dict[str, Any]) -> Section:
        """Return the section to draw.

        In space, the option ``x``, ``y`` or ``z`` says where to cut, and is removed from the
        options.
        """
        grid = function.grid
        if grid.dimension == 2:
            return cls.in_plane(grid)
        cuts = [(axis, options.pop(name)) for axis, name in enumerate("xyz") if name in options]
        if len(cuts) > 1:
            raise ValueError("A slice takes one of x, y and z, not several.")
        axis, level = cuts[0] if cuts else (2, grid.lines[2][[0, -1]].mean())
        axes = [other for other in range(3) if other != axis]
        return cls(MeshTri.init_tensor(*(grid.lines[a] for a in axes)), axes, (axis, float(level)))

    @classmethod
    def in_plane(cls, grid: Grid) -> Section:
        triangles = geometry_of(mesh_of(grid)).triangles
        return cls(MeshTri(grid.x, np.ascontiguousarray(triangles.T), validate=False), [0, 1])

    def states(self, points: Array) -> Array:
        return points if self.fixed is None else np.insert(points, *self.fixed, axis=0)

    def label(self, ax: Axes) -> Axes:
        width, height = np.ptp(self.mesh.p, axis=1)
        ax.set_aspect("equal" if 1 / _MOST_ASPECT <= width / height <= _MOST_ASPECT else "auto")
        if self.fixed is not None:
            axis, level = self.fixed
            x, y = (f"x[{other}]" for other in self.axes)
            ax.set(xlabel=x, ylabel=y, title=f"x[{axis}] = {level:g}")
        return ax


def value(function: GridValueFunction, ax: Axes | None, options: dict[str, Any]) -> Axes:
    ax = axes_or_new(ax)
    if function.grid.dimension == 1:
        x = function.grid.x
        u, is_stopped = function.values(x), function.gain_of_stopping(x) > 0
        ax.plot(x[0], u, **options)
        if is_stopped.any():
            ax.plot(x[0], np.where(is_stopped, u, np.nan), color="red", label="stopped")
            ax.legend()
        ax.set(xlabel="x", ylabel="value")
        return ax
    section = Section.of(function, options)
    x = section.states(section.mesh.p)
    style = {"values": function.values(x), "shading": "gouraud"}
    draw_field(section.mesh, ax, "value", style | options)
    draw_free_boundary(section.mesh.p, section.mesh.t.T, function.gain_of_stopping(x), ax)
    return section.label(ax)


def control(
    function: GridValueFunction, component: int, ax: Axes | None, options: dict[str, Any]
) -> Axes:
    if function.grid.dimension == 1:
        x = function.grid.x
        row = control_row(function.controls(x), function.control_sets, component, x)
        ax = axes_or_new(ax)
        ax.plot(x[0], row.numbers, **options)
        ax.set(xlabel="x", ylabel=row.name)
        if row.labels:
            ax.set_yticks(range(len(row.labels)), labels=row.labels)
        return ax
    section = Section.of(function, options)
    x = section.states(section.mesh.p[:, section.mesh.t].mean(axis=1))
    row = control_row(function.controls(x), function.control_sets, component, x)
    ax = axes_or_new(ax)
    draw_control(section.mesh, row, ax, options)
    return section.label(ax)
