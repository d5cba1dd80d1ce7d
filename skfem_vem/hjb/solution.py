"""A computed value function and its feedback control."""

from collections.abc import Callable
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from .._arrays import Array
from .._extras import require
from ..assembly.layout import DERIVATIVES
from ..assembly.points import Piecewise, as_points
from ..mesh.locate import Locator
from ..mesh.polygon import MeshPolygon
from ..solvers.newton import NewtonResult
from .cordes import Cordes


class Solution:
    """Call it with points ``(2, ...)`` for the value; a point outside the mesh is an error.

    Value, gradient and Hessian are the projections Π_k u, Π_{k-1} ∇u and Π_{k-2} D²u.
    """

    basis: Any
    u: Array  #: the unknowns
    history: list[float]  #: the norm of each Newton step
    iterations: int
    converged: bool
    cordes: Cordes

    def __init__(
        self,
        basis: Any,
        result: NewtonResult,
        cordes: Cordes,
        feedback: Callable[[Array, Array, Array], Array],
    ) -> None:
        self.basis, self.cordes, self._feedback = basis, cordes, feedback
        self.u, self.history = result.u, result.history
        self.iterations, self.converged = result.iterations, result.converged

    def __repr__(self) -> str:
        state = "converged in" if self.converged else "not converged after"
        return f"<Solution: {self.basis.elem}, {self.basis.N} unknowns, {state} {self.iterations} steps>"

    @cached_property
    def _jets(self) -> Piecewise:
        basis = self.basis
        return Piecewise(basis._geometry, basis._blocks, basis._parts[0], self.u, DERIVATIVES)

    def _at(self, points: Any, pick: Callable[[Array, Array, Array], Array]) -> Array:
        points = as_points(points)
        x = points.reshape(2, -1)
        cells = Locator.of(self.basis._geometry)(x)
        values = pick(x, cells, self._jets(x, cells))
        return values.reshape(values.shape[:-1] + points.shape[1:])

    def __call__(self, points: Any) -> Array:
        return self._at(points, lambda x, cells, jets: jets[0])

    def gradient(self, points: Any) -> Array:
        """``(2, ...)``"""
        return self._at(points, lambda x, cells, jets: jets[1:3])

    def hessian(self, points: Any) -> Array:
        """``(2, 2, ...)``"""
        return self._at(points, lambda x, cells, jets: jets[[[3, 4], [4, 5]]])

    def control(self, points: Any) -> Array:
        """The optimal control at each point; the axes of one control, if it has any, come first."""
        return self._at(points, self._feedback)

    def save(self, filename: str | PathLike[str]) -> None:
        """Write the mesh with ``u`` and ``gradient`` at its points, and ``hessian`` and
        ``control`` in its cells. Controls that are not numbers are numbered alphabetically."""
        basis, geometry = self.basis, self.basis._geometry
        corners = geometry.cells
        slopes = self._jets(geometry.p[:, corners.vertices], corners.owner)[1:3]
        shared = np.maximum(np.bincount(corners.vertices, minlength=geometry.p.shape[1]), 1)
        values = np.zeros(len(shared))
        values[: basis.nodal_dofs.shape[1]] = self.u[basis.nodal_dofs[0]]
        gradient = [np.bincount(corners.vertices, slope, len(shared)) / shared for slope in slopes]
        x, cells = geometry.inner_points, np.arange(basis.nelems)
        jets = self._jets(x, cells)
        cell_data = {"hessian": np.moveaxis(jets[[[3, 4], [4, 5]]], -1, 0)}
        control, labels = numbered(self._feedback(x, cells, jets))
        if labels != ["None"]:
            cell_data["control"] = np.moveaxis(control, -1, 0)
        point_data = {"u": values, "gradient": np.transpose(gradient)}
        MeshPolygon.from_mesh(basis.mesh).save(filename, point_data, cell_data)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the value; returns the axes. Options go to matplotlib's ``tripcolor``."""
        return _plots().value(self, ax, options)

    def plot_control(self, component: int = 0, ax: Any = None, **options: Any) -> Any:
        """Draw the optimal control, or one ``component`` of it; returns the axes."""
        return _plots().control(self, component, ax, options)

    def plot_history(self, ax: Any = None) -> Any:
        """Draw the norms of the Newton steps; returns the axes."""
        return _plots().history(self, ax)


def numbered(controls: Array) -> tuple[Array, list[str] | None]:
    """Controls as numbers: themselves, or else their places in the sorted list of their names."""
    if controls.dtype.kind in "biuf":
        return controls, None
    labels, numbers = np.unique(controls.astype(str), return_inverse=True)
    return numbers, labels.tolist()


def _plots() -> Any:
    require("matplotlib", "plot", "Plotting")
    from . import plots

    return plots
