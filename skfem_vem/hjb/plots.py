"""Pictures of solutions and of convergence."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from .._arrays import Array
from .controls import ControlBox
from .export import numbered

_TRIANGLES = 30_000
_MOST_EDGES = 4000


def _axes(ax: Any) -> Any:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _fine(solution: Any) -> tuple[Any, Array]:
    count = len(solution.basis._geometry.triangles)
    return solution.basis.refinterp(
        solution.u, int(np.clip(np.log(_TRIANGLES / count) / np.log(4), 0, 5))
    )


def _field(
    solution: Any, fine: Any, ax: Any, label: str, options: dict[str, Any]
) -> tuple[Any, Any]:
    ax, mesh = _axes(ax), solution.basis.mesh
    values = [options.pop("values")] if "values" in options else []
    image = ax.tripcolor(*fine.p, *values, triangles=fine.t.T, **{"rasterized": True} | options)
    if mesh.nfacets <= _MOST_EDGES:
        ax.add_collection(LineCollection(mesh.p[:, mesh.facets].T, color="k", lw=0.3, alpha=0.4))
    ax.set_aspect("equal")
    ax.margins(0)
    return ax, ax.figure.colorbar(image, cax=ax.inset_axes([1.04, 0, 0.05, 1]), label=label)


def value(solution: Any, ax: Any, options: dict[str, Any]) -> Any:
    fine, values = _fine(solution)
    return _field(solution, fine, ax, "value", {"values": values, "shading": "gouraud"} | options)[
        0
    ]


def control(solution: Any, component: int, ax: Any, options: dict[str, Any]) -> Any:
    fine, _ = _fine(solution)
    controls = solution.control(fine.p[:, fine.t].mean(axis=1))
    players = zip(
        controls if isinstance(controls, tuple) else [controls],
        solution._hamiltonian.sets,
        strict=True,
    )
    rows = []
    for chosen, available in players:
        numbers, labels = numbered(chosen, available)
        for axis, row in enumerate(numbers.reshape(-1, fine.nelements)):
            rows.append((row, labels, _colours(available, axis)))
    if component not in range(len(rows)):
        raise ValueError(f"The control has the components 0 to {len(rows) - 1}, not {component}.")
    row, labels, style = rows[component]
    style["facecolors"] = 1.0 * row
    levels, places = np.unique(row, return_inverse=True)
    if few := len(levels) <= 8:
        colours = plt.get_cmap("cividis", len(levels))
        style = {"cmap": colours, "facecolors": places, "vmin": -0.5, "vmax": len(levels) - 0.5}
    name = f"control {component}" if len(rows) > 1 else "control"
    ax, bar = _field(solution, fine, ax, name, style | options)
    if few:
        bar.set_ticks(
            range(len(levels)), labels=[labels[i] if labels else f"{i:.4g}" for i in levels]
        )
    return ax


def _colours(controls: Any, axis: int) -> dict[str, Any]:
    if isinstance(controls, ControlBox) and controls.periodic[axis]:
        return {"cmap": "twilight", "vmin": controls.lower[axis], "vmax": controls.upper[axis]}
    return {"cmap": "cividis"}


def history(solution: Any, ax: Any) -> Any:
    ax = _axes(ax)
    steps = np.maximum(solution.history, 1e-17 * max(solution.history, default=0) or 1e-300)
    ax.semilogy(np.arange(1, len(steps) + 1), steps, "o-")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Newton step", ylabel="norm of the step")
    return ax


def study(table: Any, ax: Any) -> Any:
    ax = _axes(ax)
    for column, name in reversed(list(enumerate(("$E_0$", "$E_1$", "$E_2$")))):
        slope = f", order {table.orders[-1, column]:.2f}" if len(table.h) > 1 else ""
        ax.loglog(table.h, table.errors[:, column], "o-", label=name + slope)
    ax.set_xticks(table.h, labels=[f"{h:.2g}" for h in table.h])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="h", ylabel="error")
    ax.set_ylim(bottom=ax.get_ylim()[0] / 8)  # room for the legend
    ax.legend(loc="lower right", fontsize="small")
    return ax
