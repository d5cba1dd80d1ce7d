"""A computed value function and its feedback control."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array
from ..._stored import State, Stored, added_by_user
from ...assembly.points import as_points
from ...solvers.newton import NewtonResult
from ..controls.cordes import Cordes
from ..problems.jets import hessian_of
from . import export, plots
from .value_function import ValueFunction

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Stored, stored_as="hjb.Solution"):
    """Call it with points ``(2, ...)`` for the value; a point outside the mesh is an error.

    Value, gradient and Hessian are the projections Π_k u, Π_{k-1} ∇u and Π_{k-2} D²u.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> solution = solve_hjb(examples.example2().problem, basis)
    >>> solution([[0.25, 0.5], [0.5, 0.5]]).round(1).tolist()
    [0.8, 1.3]
    """

    basis: CellBasis
    u: Array  #: the unknowns ``(N,)``
    history: list[float]  #: the norm of each Newton step
    iterations: int
    converged: bool
    error: float | None = None  #: the absolute error that :func:`solve_to_tolerance` estimates

    def __init__(
        self, function: ValueFunction, result: NewtonResult, cordes: Cordes | Callable[[], Cordes]
    ) -> None:
        """Only the solvers make one."""
        self.basis, self.u, self._cordes = function.basis, function.u, cordes
        self.history, self.iterations = result.history, result.iterations
        self.converged, self._function = result.converged, function

    def _state(self) -> State:
        function = self._function
        return {
            "problem": function.problem,
            "basis": self.basis,
            "u": self.u,
            "scheme": function.scheme,
            "corners": function.corners,
            "timed": function.timed,
            "constant": function.constant,
            "history": self.history,
            "converged": self.converged,
            "cordes": self.cordes,
            "added": added_by_user(vars(self), "basis u cordes history iterations converged"),
        }

    def _restore(self, state: State) -> None:
        problem, basis, u = state["problem"], state["basis"], state["u"]
        function = ValueFunction(
            problem,
            basis,
            u,
            state["scheme"],
            state["corners"],
            state["timed"],
            constant=state.get("constant"),
        )
        result = NewtonResult(u, state["history"], state["converged"])
        Solution.__init__(self, function, result, state["cordes"])
        vars(self).update(state.get("added", {}))

    @cached_property
    def cordes(self) -> Cordes:
        """The λ that a Cordes scheme uses, and the margin of the Cordes condition."""
        return self._cordes() if callable(self._cordes) else self._cordes

    @property
    def scheme(self) -> str:
        """The name of the scheme that was used."""
        return self._function.scheme.name

    @property
    def constant(self) -> float | None:
        """After :func:`solve_ergodic` what sup (L u - f) equals, and else ``None``."""
        return self._function.constant

    def __repr__(self) -> str:
        state = "converged in" if self.converged else "not converged after"
        size = f"{self.basis.elem}, {self.basis.N} unknowns"
        return f"<{type(self).__name__}: {size}, {state} {self.iterations} steps>"

    def _at(self, points: ArrayLike, anywhere: bool = False) -> Array:
        x = as_points(points)
        return self._function.at(x.reshape(2, -1), anywhere).reshape(6, *x.shape[1:])

    def __call__(self, points: ArrayLike) -> Array:
        return self._at(points)[0, ...]

    def gradient(self, points: ArrayLike) -> Array:
        """The gradient ``(2, ...)``.

        Parameters
        ----------
        points : (2, ...)
            Inside the mesh.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> solution.gradient([0.25, 0.5]).round().tolist()
        [3.0, 0.0]
        """
        return self._at(points)[1:3]

    def hessian(self, points: ArrayLike) -> Array:
        """The Hessian ``(2, 2, ...)``.

        Parameters
        ----------
        points : (2, ...)
            Inside the mesh.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> solution.hessian([0.5, 0.5]).shape
        (2, 2)
        """
        return hessian_of(self._at(points))

    def control(self, points: ArrayLike) -> Array | tuple[Array, ...]:
        """The optimal control at each point; the axes of one control, if it has any, come first.

        For an Isaacs problem it is a pair: the maximiser's control and the minimiser's.

        Parameters
        ----------
        points : (2, ...)
            Inside the mesh.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> solution.control(basis.mesh.centroids).shape
        (2, 64)
        """
        x = as_points(points)
        controls = self._function.controls(x.reshape(2, -1))
        shaped = tuple(control.reshape(control.shape[:-1] + x.shape[1:]) for control in controls)
        return shaped if len(shaped) > 1 else shaped[0]

    def stopped(self, points: ArrayLike) -> Array:
        """Whether the obstacle binds at each point, so that it is best to stop.

        Parameters
        ----------
        points : (2, ...)
            Inside the mesh.

        Examples
        --------
        >>> import numpy as np
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import LinearProblem, solve_hjb
        >>> problem = LinearProblem(np.eye(2), 2, g=0.05, obstacle=0)
        >>> solution = solve_hjb(problem, Basis(MeshPolygon.init_squares(8), ElementVemC1(3)))
        >>> solution.stopped([[0.1, 0.5], [0.5, 0.5]]).tolist()
        [False, True]
        """
        x = as_points(points)
        return (self._function.gain_of_stopping(x.reshape(2, -1)) > 0).reshape(x.shape[1:])

    def interpolant(self, basis: CellBasis) -> Array:
        """The unknowns ``(N,)`` of this function in a basis on any mesh of about the same domain.

        Parameters
        ----------
        basis : Basis
            Over a scalar virtual element.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, ElementVemH1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> solution.interpolant(Basis(MeshPolygon(), ElementVemH1())).shape
        (4,)
        """
        return basis.interpolant(
            lambda points: self._at(points, anywhere=True)[0],
            lambda points: self._at(points, anywhere=True)[1:3],
        )

    def save(self, filename: str | PathLike[str]) -> None:
        """Write the mesh with ``u`` and ``gradient`` at its points, and ``hessian`` and
        ``control`` in its cells. Controls that are not numbers are numbered alphabetically.

        After a solve with ``comm``, all ranks call this with a ``.pvtu`` name to write one
        piece each, or a single rank with another name to write the whole.

        Parameters
        ----------
        filename : path
            As for :meth:`MeshPolygon.save`, or a ``.pvtu`` file.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     solution.save(f"{folder}/solution.vtu")
        """
        export.save(self._function, filename)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the value, and the free boundary of an obstacle; returns the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        options
            Go to matplotlib's ``tripcolor``.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> ax = solution.plot(cmap="magma")
        """
        return plots.value(self._function, ax, options)

    def plot_control(self, ax: Axes | None = None, component: int = 0, **options: Any) -> Axes:
        """Draw the optimal control; returns the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        component : int
            Which of the numbers that make up a control.
        options
            Go to matplotlib's ``tripcolor``.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> ax = solution.plot_control(component=1)
        """
        return plots.control(self._function, component, ax, options)

    def plot_history(self, ax: Axes | None = None) -> Axes:
        """Draw the norms of the Newton steps; returns the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> ax = solution.plot_history()
        """
        return plots.history(self.history, ax)


def function_of(solution: Solution) -> ValueFunction:
    return solution._function
