"""Pictures of the law and the paths of the controlled process."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arrays import Array
from ..grids import cells
from ..grids.box_grid import BoxGrid
from ..grids.grid import Grid
from ..process.laws import Laws
from .grid_plots import Section
from .plots import axes_or_new, draw_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A node holds a point mass if it has this share of the law, and this many times its neighbours'
#: density.
_VISIBLE, _CONTRAST = 1e-3, 3
#: A peak with this share of the mass may be singular, and does not set the scale.
_PEAK = 0.05
#: A curve is drawn where all but this share of the mass is.
_TAIL = 1e-4


def law(laws: Laws, ax: Axes | None, options: dict[str, Any]) -> Axes:
    grid, masses, ax = laws.grids[-1], laws.masses[-1], axes_or_new(ax)
    if grid.dimension == 1:
        return _curves(grid, masses, ax, options)
    masses = masses.sum(axis=0)
    if grid.dimension == 3:
        grid, masses = BoxGrid(grid.lines[:2]), masses.reshape(-1, grid.shape[2]).sum(axis=1)
    section, densities = Section.in_plane(grid), cells.densities(grid, masses)
    highest = _highest(densities, masses * ~grid.is_boundary)
    style = {"values": densities, "shading": "gouraud", "vmin": 0, "vmax": highest}
    draw_field(section.mesh, ax, "density", style | options)
    return section.label(ax)


def _highest(densities: Array, masses: Array) -> float:
    """Return the top of a scale that shows the densities, apart from a singular peak."""
    order = np.argsort(-densities, axis=None)
    shares = np.cumsum(masses.ravel()[order])
    typical = densities.ravel()[order[np.searchsorted(shares, _PEAK * shares[-1])]]
    return float(min(densities.max(), 2 * typical)) or 1.0


def _curves(grid: Grid, masses: Array, ax: Axes, options: dict[str, Any]) -> Axes:
    x, densities = grid.x[0], cells.densities(grid, masses)
    beside = np.where(grid.has_neighbour[:, 0], densities[:, grid.neighbours[:, 0]], 0).max(axis=1)
    is_atom = (masses > _VISIBLE * masses.sum()) & (densities > _CONTRAST * beside)
    densities = np.where(is_atom, beside, densities)
    top = 1.1 * _highest(densities, masses * ~is_atom)
    for regime, (density, mass, atoms) in enumerate(zip(densities, masses, is_atom, strict=True)):
        label: dict[str, Any] = {"label": f"regime {regime}"} if len(masses) > 1 else {}
        (curve,) = ax.plot(x, density, **label | options)
        for place, size in zip(x[atoms], mass[atoms], strict=True):
            height = (0.9 - 0.08 * regime) * top
            ax.plot([place] * 2, [0, height], "-o", markevery=[1], color=curve.get_color(), lw=2.5)
            ax.annotate(f"mass {size:.2g}", (place, height), (7, -3), textcoords="offset points")
    shares = np.cumsum(masses.sum(axis=0))
    low, high = x[np.searchsorted(shares, shares[-1] * np.array([_TAIL, 1 - _TAIL]))]
    margin = 0.05 * (high - low) or 0.05 * grid.extents[0]
    ax.set(xlabel="x", ylabel="density", xlim=(low - margin, high + margin), ylim=(0, top))
    if len(masses) > 1:
        ax.legend()
    return ax


def paths(
    times: Array,
    states: Array,
    lifetimes: Array,
    shifts: Array,
    ax: Axes | None,
    options: dict[str, Any],
) -> Axes:
    ax, is_line = axes_or_new(ax), len(states) == 1
    clocks = np.minimum(times[:, None], lifetimes)
    rows = np.array([clocks, states[0]]) if is_line else states[:2].copy()
    ends = rows[:, -1].copy()
    for shift in shifts.T:
        wraps = np.abs(np.tensordot(shift, np.diff(states, axis=1), 1)) > shift @ shift / 2
        rows[:, 1:][:, wraps] = np.nan
    style: dict[str, Any] = {"linewidth": 0.8}
    lines = ax.plot(*rows, **style | options)
    for line, end, lifetime in zip(lines, ends.T, lifetimes, strict=True):
        if lifetime < np.inf:
            ax.plot(*end, "o", color=line.get_color(), markersize=3, clip_on=False)
    if is_line:
        ax.set(xlabel="time", ylabel="x")
    return ax
