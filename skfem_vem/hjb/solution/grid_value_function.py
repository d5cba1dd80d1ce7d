"""What defines a solution of the monotone scheme, and what follows from that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, format_point
from ..._stored import State
from ..._warnings import warn
from ...mesh.polygon import MeshPolygon
from ..controls.operators import operator_of
from ..grids.cells import mesh_of
from ..grids.differences import Differences
from ..grids.domain import restored_grid
from ..grids.function import Extrapolated, GridFunction
from ..grids.grid import Grid
from ..monotone.cutoff import Cutoff
from ..monotone.feedback import best_controls
from ..monotone.walls import Walls
from ..problems.accuracy import AccuracyWarning
from ..problems.control_sets import ControlSet
from ..problems.hjb import Problem, obstacle_at, sign_of

#: The user is warned of a value that may be off by this share of itself, and of the mean of |u|.
_SPOILT = 0.5


@dataclass(frozen=True, eq=False)
class GridValueFunction:
    problem: Problem  #: at the solution's time, if it has one
    function: Extrapolated
    stopped_shares: Array  #: the share of each node's cell in which someone stops
    cutoff: Cutoff
    errors_by_cut: Array  #: at each node, what the free sides may have changed

    @property
    def grid(self) -> Grid:
        return self.function.fine.grid

    def state(self) -> State:
        functions = [self.function.fine, *(other for _, other in self.function.coarse)]
        return {
            "problem": self.problem,
            "grids": [function.grid.state() for function in functions],
            "values": [function.u for function in functions],
            "weights": [weight for weight, _ in self.function.coarse],
            "most_correction": self.function.most,
            "stopped_shares": self.stopped_shares,
            "errors_by_cut": self.errors_by_cut,
            "reaches": {name: reach for (_, name), reach in self.cutoff.reaches.items()},
        }

    @classmethod
    def restored(cls, state: State) -> GridValueFunction:
        pairs = zip(state["grids"], state["values"], strict=True)
        fine, *coarse = (GridFunction.of(restored_grid(grid), u) for grid, u in pairs)
        function = Extrapolated(
            fine, list(zip(state["weights"], coarse, strict=True)), state["most_correction"]
        )
        cutoff = Cutoff({(0, name): reach for name, reach in state["reaches"].items()})
        return cls(
            state["problem"], function, state["stopped_shares"], cutoff, state["errors_by_cut"]
        )

    def values(self, x: Array, anywhere: bool = False) -> Array:
        """Return u at points ``(d, n)``. Between the nodes too, it respects the obstacles."""
        u, problem, sign = self.function(x, anywhere), self.problem, sign_of(self.problem)
        for obstacle, side in ((problem.obstacle, sign), (problem.opposing_obstacle, -sign)):
            if obstacle is not None and u.size:
                u = side * np.maximum(side * u, side * obstacle_at(obstacle, side, x))
        return u

    def warn_near_free_sides(self, x: Array) -> None:
        """Warn of points at which the cut of the domain may have changed u beyond recognition."""
        if not (self.errors_by_cut.any() and x.size):
            return
        errors = self.grid.stencil(x)(self.errors_by_cut)
        sizes = np.maximum(np.abs(self.function.fine(x)), self._typical_size)
        if (is_spoilt := errors > _SPOILT * sizes).any():
            i = is_spoilt.argmax()
            warn(
                f"The value at {format_point(x[:, i])} may be off by {errors[i]:.0e}, as it "
                "depends on what lies beyond a Free side. Enlarge the domain, or give that side a "
                "condition.",
                AccuracyWarning,
            )

    @cached_property
    def _typical_size(self) -> float:
        return float(self.grid.volumes @ np.abs(self.function.fine.u))

    def at(self, x: Array, anywhere: bool = False) -> Array:
        return np.vstack([self.values(x, anywhere), self.function.derivatives(x, anywhere)])

    @cached_property
    def _walls(self) -> Walls:
        return Walls(self.problem, self.grid)

    @cached_property
    def _differences(self) -> Differences:
        return Differences(self.grid, self.function.fine.u)

    def controls(self, x: Array, anywhere: bool = False) -> tuple[Array, ...]:
        """Return each player's best control. A singular one is at the bound that was used."""
        if not x.size:
            return tuple(control[..., :0] for control in self.controls(self.grid.x[:, -1:]))
        problem = self.cutoff.bounded(self.problem)
        return best_controls(problem, self._walls, x, self.at(x, anywhere), self._differences)

    @property
    def control_sets(self) -> tuple[ControlSet | None, ...]:
        return operator_of(self.problem, None, extents=self.grid.extents).sets

    def gain_of_stopping(self, x: Array) -> Array:
        """Return a number that is positive where someone stops."""
        return self.grid.stencil(x)(self.stopped_shares) - 0.5

    @cached_property
    def mesh(self) -> MeshPolygon:
        return mesh_of(self.grid)
