"""The :class:`Solution` of a problem with regimes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..._stored import State, added_by_user
from ..problems.statement import Statement
from ..process.policies import Hint
from .grid_solution import GridSolution
from .plots import axes_or_new
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RegimeSolution(Solution, stored_as="hjb.RegimeSolution"):
    """``solution[i]`` is the solution in regime i. Values at points get a leading axis for i."""

    converged = True

    def __init__(self, regimes: Sequence[GridSolution]) -> None:
        self._regimes, first = tuple(regimes), regimes[0]
        self.history, self.iterations, self.error = first.history, first.iterations, first.error
        if hasattr(first, "time"):
            self.time = first.time

    def _state(self) -> State:
        added = added_by_user(vars(self), "history iterations time")
        return {"regimes": self._regimes, "added": added}

    def _restore(self, state: State) -> None:
        RegimeSolution.__init__(self, state["regimes"])

    def __getitem__(self, regime: int) -> Solution:
        try:
            return self._regimes[regime]
        except IndexError:
            raise IndexError(f"The regimes are 0 to {len(self) - 1}, and not {regime}.") from None

    def __len__(self) -> int:
        return len(self._regimes)

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._regimes)

    def __repr__(self) -> str:
        return f"{repr(self[0])[:-1]}, {len(self)} regimes>"

    @property
    def scheme(self) -> str:
        return self[0].scheme

    @property
    def constant(self) -> float | None:
        return self[0].constant

    @property
    def u(self) -> Array:  # type: ignore[override]
        return np.array([regime.u for regime in self])

    @property
    def basis(self) -> Any:
        return self[0].basis

    @property
    def _function(self) -> NoReturn:  # type: ignore[override]
        self._refuse("This")

    @property
    def cordes(self) -> NoReturn:
        raise AttributeError("Each regime has its own: use solution[i].cordes.")

    def _stated(self) -> Statement:
        return self[0]._stated()

    def _hint(self) -> Hint:
        hints = [regime._hint() for regime in self]
        values = {regime: u for hint in hints for regime, u in hint.values.items()}
        reaches = {key: reach for hint in hints for key, reach in hint.reaches.items()}
        return Hint(values, reaches, self.constant)

    @property
    def _rtol(self) -> float:  # type: ignore[override]
        return self[0]._rtol

    def at_time(self, t: float) -> Solution:
        return RegimeSolution([regime.at_time(t) for regime in self._regimes])  # type: ignore[misc]

    def __call__(self, points: ArrayLike) -> Array:
        return np.array([regime(points) for regime in self])

    def gradient(self, points: ArrayLike) -> Array:
        return np.array([regime.gradient(points) for regime in self])

    def hessian(self, points: ArrayLike) -> Array:
        return np.array([regime.hessian(points) for regime in self])

    def stopped(self, points: ArrayLike) -> Array:
        return np.array([regime.stopped(points) for regime in self])

    def control(self, points: ArrayLike) -> NoReturn:
        self._refuse("control")

    def interpolant(self, basis: Any) -> NoReturn:
        self._refuse("interpolant")

    def save(self, filename: str | PathLike[str]) -> NoReturn:
        self._refuse("save")

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        return self._curves("plot", ax, options)

    def plot_control(self, ax: Axes | None = None, component: int = 0, **options: Any) -> Axes:
        return self._curves("plot_control", ax, options | {"component": component})

    def plot_history(self, ax: Axes | None = None) -> Axes:
        return self[0].plot_history(ax)

    def _curves(self, method: str, ax: Axes | None, options: dict[str, Any]) -> Axes:
        if self._regimes[0]._on_grid.grid.dimension > 1:
            self._refuse(f"Off a line, {method}")
        ax = axes_or_new(ax)
        for number, regime in enumerate(self):
            getattr(regime, method)(ax, **{"label": f"regime {number}"} | options)
        handles, labels = ax.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        ax.legend(entries.values(), entries.keys())
        return ax

    def _refuse(self, what: str) -> NoReturn:
        raise TypeError(f"{what} is for one regime at a time. Pick one with solution[i].")


def regimes_in(solution: Solution) -> list[Solution]:
    """Return the solution in each regime. An ordinary solution has a single one."""
    return list(solution) if isinstance(solution, RegimeSolution) else [solution]
