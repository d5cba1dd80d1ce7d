"""The :class:`Solution` of the monotone scheme."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..._stored import State, added_by_user
from ...assembly.basis import Basis
from ...assembly.layout import layout_of
from ...element.spaces import ElementVemC1
from ...mesh.padded import geometry_of
from ..controls.cordes import Cordes, check_cordes_quickly
from ..grids.function import Extrapolated, GridFunction
from ..problems.box import as_states
from ..problems.hjb import Problem
from ..process.policies import Hint
from ..schemes.boundary_discretisation import BoundaryDiscretisation
from ..schemes.choice import upwind_scheme
from . import grid_export, grid_plots, plots
from .grid_value_function import GridValueFunction
from .solution import Solution
from .value_function import ValueFunction

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GridSolution(Solution, stored_as="hjb.GridSolution"):
    """Values and derivatives are interpolated between the nodes of a grid.

    In the plane, ``basis`` has C¹ virtual elements on the grid's cells, and ``u`` has the
    interpolant's unknowns. Elsewhere ``u`` has the values at the nodes.
    """

    converged = True

    def __init__(
        self,
        function: GridValueFunction,
        history: list[float],
        constant: float | None,
        time: float | None,
    ) -> None:
        self._on_grid, self._constant = function, constant
        self.history, self.iterations = history, len(history)
        if time is not None:
            self.time = time

    def _state(self) -> State:
        return (
            self._on_grid.state()
            | self._statement_state()
            | {
                "history": self.history,
                "constant": self._constant,
                "time": vars(self).get("time"),
                "added": added_by_user(vars(self), "basis u cordes history iterations time"),
            }
        )

    def _restore(self, state: State) -> None:
        function = GridValueFunction.restored(state)
        GridSolution.__init__(self, function, state["history"], state["constant"], state["time"])
        self._restore_statement(state)

    def _hint(self) -> Hint:
        function, regime = self._on_grid, self._regime
        reaches = {(regime, name): reach for (_, name), reach in function.cutoff.reaches.items()}
        return Hint({regime: partial(function.values, anywhere=True)}, reaches, self.constant)

    def _nodes(self) -> tuple[Array, Array]:
        grid = self._on_grid.grid
        return grid.x[:, ~grid.is_boundary], grid.x[:, grid.boundary]

    def _with_values(
        self, formula: Callback, time: float, problem: Problem | None = None
    ) -> Solution:
        own = self._on_grid
        values = GridFunction.of(own.grid, evaluate(formula, "The starting value", (), own.grid.x))
        function = replace(own, function=Extrapolated(values, []))
        if time != self.time:  # Nothing has been stopped or cut off yet.
            none = np.zeros(own.grid.size)
            function = replace(function, stopped_shares=none, errors_by_cut=none)
        function = replace(function, problem=problem or own.problem)
        found = type(self)(function, self.history, None, time)
        found._formula = formula
        return found

    @property
    def scheme(self) -> str:
        return "monotone"

    @property
    def constant(self) -> float | None:
        return self._constant

    def __repr__(self) -> str:
        grid = self._on_grid.grid
        return f"<Solution: the monotone scheme, dimension {grid.dimension}, {grid.size} nodes>"

    @cached_property
    def u(self) -> Array:  # type: ignore[override]
        if self._on_grid.grid.dimension == 2:
            return self.interpolant(self.basis)
        return self._on_grid.values(self._on_grid.grid.x, anywhere=True)

    @cached_property
    def basis(self) -> CellBasis:
        if (dimension := self._on_grid.grid.dimension) != 2:
            raise AttributeError(
                f"A solution in {dimension} dimensions has no basis, since virtual elements are "
                "for the plane. Call it with points for its values."
            )
        return Basis(self._on_grid.mesh, ElementVemC1(2))

    @cached_property
    def cordes(self) -> Cordes:
        problem = self._on_grid.cutoff.bounded(self._on_grid.problem)
        return check_cordes_quickly(problem, geometry_of(self.basis.mesh), problem.lam)

    @cached_property
    def _function(self) -> ValueFunction:  # type: ignore[override]
        """Return the interpolant in C¹ elements, for the code that works with those."""
        problem, basis = self._on_grid.problem, self.basis
        geometry = geometry_of(basis.mesh)
        scheme = upwind_scheme(problem, geometry)
        is_timed = hasattr(self, "time")
        corners = BoundaryDiscretisation(
            problem, layout_of(basis), scheme, None, basis.mesh.boundaries
        ).corners
        return ValueFunction(
            problem, basis, self.u, scheme, corners, is_timed, constant=self._constant
        )

    @property
    def _pointwise(self) -> GridValueFunction:
        return self._on_grid

    def _points(self, points: ArrayLike) -> Array:
        return as_states(points, self._on_grid.grid.dimension)

    def _clipped(self, x: Array) -> Array:
        return x

    def __call__(self, points: ArrayLike) -> Array:
        x = self._points(points)
        flat = x.reshape(len(x), -1)
        values = self._given_or(self._on_grid.values(flat), flat)
        self._on_grid.warn_near_free_sides(flat)
        return values.reshape(x.shape[1:])

    def save(self, filename: str | PathLike[str]) -> None:
        grid_export.save(self._on_grid, filename)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        return grid_plots.value(self._on_grid, ax, options)

    def plot_control(self, ax: Axes | None = None, component: int = 0, **options: Any) -> Axes:
        return grid_plots.control(self._on_grid, component, ax, options)

    def plot_history(self, ax: Axes | None = None) -> Axes:
        ax = plots.history(self.history, ax)
        ax.set(xlabel="step of policy iteration", ylabel="largest change of u")
        return ax
