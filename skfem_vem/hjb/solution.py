"""A computed value function and its feedback control."""

from collections.abc import Callable
from functools import cached_property
from os import PathLike
from typing import Any

from .._arrays import Array
from .._extras import require
from ..assembly.layout import DERIVATIVES
from ..assembly.points import Piecewise, as_points
from ..mesh.locate import Locator
from ..solvers.newton import NewtonResult
from ..solvers.team import Team
from . import export
from .coefficients import hessian_of
from .cordes import Cordes
from .equation import Equation
from .hamiltonian import Pointwise


class Solution:
    """Call it with points ``(2, ...)`` for the value; a point outside the mesh is an error.

    Value, gradient and Hessian are the projections Π_k u, Π_{k-1} ∇u and Π_{k-2} D²u.
    """

    basis: Any
    u: Array  #: the unknowns
    history: list[float]  #: the norm of each Newton step
    iterations: int
    converged: bool
    cordes: Cordes  #: the λ that was used, and the margin of the Cordes condition

    def __init__(
        self,
        equation: Equation,
        result: NewtonResult,
        cordes: Cordes,
        hamiltonian: Pointwise,
        team: Team,
    ) -> None:
        self.basis, self.cordes = equation.basis, cordes
        self.u, self.history = result.u, result.history
        self.iterations, self.converged = result.iterations, result.converged
        self._hamiltonian, self._team, self._own = hamiltonian, team, equation.own
        self._scheme, self._rim = equation.scheme, equation.rim

    def __repr__(self) -> str:
        state = "converged in" if self.converged else "not converged after"
        size = f"{self.basis.elem}, {self.basis.N} unknowns"
        return f"<{type(self).__name__}: {size}, {state} {self.iterations} steps>"

    @cached_property
    def _jets(self) -> Piecewise:
        return self._jets_on(self.basis)

    def _jets_on(self, basis: Any) -> Piecewise:
        return Piecewise(basis._geometry, basis._blocks, basis._parts[0], self.u, DERIVATIVES)

    def _at(self, points: Any, pick: Callable[[Array, Array], Any], anywhere: bool = False) -> Any:
        points = as_points(points)
        x = points.reshape(2, -1)
        picked = pick(x, self._jets(x, Locator.of(self.basis._geometry)(x, anywhere)))

        def shaped(values: Array) -> Array:
            return values.reshape(values.shape[:-1] + points.shape[1:])

        return tuple(map(shaped, picked)) if isinstance(picked, tuple) else shaped(picked)

    def __call__(self, points: Any) -> Array:
        return self._at(points, lambda x, jets: jets[0])

    def gradient(self, points: Any) -> Array:
        """An array ``(2, ...)``."""
        return self._at(points, lambda x, jets: jets[1:3])

    def hessian(self, points: Any) -> Array:
        """An array ``(2, 2, ...)``."""
        return self._at(points, lambda x, jets: hessian_of(jets))

    def control(self, points: Any) -> Any:
        """The optimal control at each point; the axes of one control, if it has any, come first.

        For an Isaacs problem it is a pair: the maximiser's control and the minimiser's.
        """

        def best(x: Array, jets: Array) -> Any:
            controls = self._hamiltonian(x, jets).controls
            return controls if len(controls) > 1 else controls[0]

        return self._at(points, best)

    def interpolant(self, basis: Any) -> Array:
        """The unknowns of this function in another basis, on any mesh of about the same domain."""
        return basis.interpolant(
            lambda points: self._at(points, lambda x, jets: jets[0], anywhere=True),
            lambda points: self._at(points, lambda x, jets: jets[1:3], anywhere=True),
        )

    def save(self, filename: str | PathLike[str]) -> None:
        """Write the mesh with ``u`` and ``gradient`` at its points, and ``hessian`` and
        ``control`` in its cells. Controls that are not numbers are numbered alphabetically.

        After a solve with ``comm``, all ranks call this with a ``.pvtu`` name to write one
        piece each, or a single rank with another name to write the whole.
        """
        export.save(self, filename)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the value; returns the axes. Options go to matplotlib's ``tripcolor``."""
        return _plots().value(self, ax, options)

    def plot_control(self, ax: Any = None, component: int = 0, **options: Any) -> Any:
        """Draw the optimal control, or one ``component`` of it; returns the axes."""
        return _plots().control(self, component, ax, options)

    def plot_history(self, ax: Any = None) -> Any:
        """Draw the norms of the Newton steps; returns the axes."""
        return _plots().history(self, ax)


def _plots() -> Any:
    require("matplotlib", "plot", "Plotting")
    return require("skfem_vem.hjb.plots", "plot", "Plotting")
