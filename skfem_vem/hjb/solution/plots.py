"""Pictures of solutions and of convergence."""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from skfem import MeshTri

from ..._arrays import Array
from ..._extras import require
from ..problems.control_sets import ControlBox, ControlSet, evaluate_box
from .export import numbered
from .value_function import ValueFunction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar

#: Cells are subdivided for a picture as long as it has at most this many triangles.
_TRIANGLES = 30_000
#: A mesh's edges are drawn only if there are at most this many.
_MOST_EDGES = 4000
#: Controls that take at most this many values get a colour and a label for each.
_MOST_LEVELS = 8


def axes_or_new(ax: Axes | None) -> Axes:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _pyplot() -> ModuleType:
    return require("matplotlib.pyplot", "plot", "Plotting")


def _fine(function: ValueFunction) -> tuple[MeshTri, Array]:
    count = len(function.layout.geometry.triangles)
    refinements = int(np.clip(np.log(_TRIANGLES / count) / np.log(4), 0, 5))
    return function.basis.refinterp(function.u, refinements)


def draw_field(fine: MeshTri, ax: Axes, label: str, options: dict[str, Any]) -> Colorbar:
    values = [options.pop("values")] if "values" in options else []
    options = {"triangles": fine.t.T, "rasterized": True} | options
    image = ax.tripcolor(*fine.p, *values, **options)
    ax.set_aspect("equal")
    ax.margins(0)
    return ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)


def _draw_edges(function: ValueFunction, ax: Axes) -> Axes:
    if (mesh := function.basis.mesh).nfacets <= _MOST_EDGES:
        from matplotlib.collections import LineCollection

        ax.add_collection(LineCollection(mesh.p[:, mesh.facets].T, color="k", lw=0.3, alpha=0.4))
    return ax


def value(function: ValueFunction, ax: Axes | None, options: dict[str, Any]) -> Axes:
    fine, values = _fine(function)
    ax = axes_or_new(ax)
    draw_field(fine, ax, "value", {"values": values, "shading": "gouraud"} | options)
    _draw_edges(function, ax)
    if function.problem.obstacle is not None:
        # The triangles of two cells share no points, and the line must not break between them.
        extents = function.layout.geometry.extents[:, None]
        keys = np.round((fine.p - fine.p.min(axis=1, keepdims=True)) / extents * 1e12)
        _, first, slots = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        x = fine.p[:, first]
        draw_free_boundary(x, slots.ravel()[fine.t.T], function.gain_of_stopping(x), ax)
    return ax


def draw_free_boundary(x: Array, triangles: Array, gains: Array, ax: Axes) -> None:
    if gains.min() < 0 < gains.max():
        from matplotlib.tri import Triangulation

        triangulation = Triangulation(x[0], x[1], triangles)
        ax.tricontour(triangulation, gains, levels=[0], colors="red", linewidths=1.5)


@dataclass(frozen=True, eq=False)
class ControlRow:
    """A row holds one of the numbers that make up the controls, at some points."""

    name: str
    numbers: Array
    labels: list[str] | None  #: what the numbers stand for, if the controls are not numbers
    colours: dict[str, Any]


def control_row(
    controls: tuple[Array, ...], sets: tuple[ControlSet | None, ...], component: int, x: Array
) -> ControlRow:
    rows = []
    for chosen, available in zip(controls, sets, strict=True):
        numbers, labels = numbered(chosen, available)
        for axis, row in enumerate(numbers.reshape(-1, x.shape[1])):
            rows.append((row, labels, _colours(available, axis, x)))
    if component not in range(len(rows)):
        raise ValueError(f"The control has the components 0 to {len(rows) - 1}, not {component}.")
    return ControlRow(f"control {component}" if len(rows) > 1 else "control", *rows[component])


def draw_control(fine: MeshTri, row: ControlRow, ax: Axes, options: dict[str, Any]) -> None:
    style = row.colours | {"facecolors": 1.0 * row.numbers}
    levels, places = np.unique(row.numbers, return_inverse=True)
    if few := len(levels) <= _MOST_LEVELS:
        colours = _pyplot().get_cmap("cividis", len(levels))
        style = {"cmap": colours, "facecolors": places, "vmin": -0.5, "vmax": len(levels) - 0.5}
    bar = draw_field(fine, ax, row.name, style | options)
    if few:
        labels = [row.labels[i] if row.labels else f"{i:.4g}" for i in levels]
        bar.set_ticks(range(len(levels)), labels=labels)


def control(
    function: ValueFunction, component: int, ax: Axes | None, options: dict[str, Any]
) -> Axes:
    fine, _ = _fine(function)
    x = fine.p[:, fine.t].mean(axis=1)
    row = control_row(function.controls(x), function.operator.sets, component, x)
    ax = axes_or_new(ax)
    draw_control(fine, row, ax, options)
    return _draw_edges(function, ax)


def _colours(controls: ControlSet | None, axis: int, x: Array) -> dict[str, Any]:
    if isinstance(controls, ControlBox) and (box := evaluate_box(controls, x)).periodic[axis]:
        ends = box.lower[axis].min(), box.upper[axis].max()
        return {"cmap": "twilight", "vmin": ends[0], "vmax": ends[1]}
    return {"cmap": "cividis"}


def history(norms: list[float], ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    steps = np.maximum(norms, 1e-17 * max(norms, default=0) or 1e-300)
    ax.semilogy(np.arange(1, len(steps) + 1), steps, "o-")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Newton step", ylabel="norm of the step")
    return ax


def study(h: Array, errors: Array, orders: Array, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    for column, name in reversed(list(enumerate(("$E_0$", "$E_1$", "$E_2$")))):
        slope = f", order {orders[-1, column]:.2f}" if len(h) > 1 else ""
        ax.loglog(h, errors[:, column], "o-", label=name + slope)
    ax.set_xticks(h, labels=[f"{h:.2g}" for h in h])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="h", ylabel="error")
    ax.set_ylim(bottom=ax.get_ylim()[0] / 8)  # room for the legend
    ax.legend(loc="lower right", fontsize="small")
    return ax
