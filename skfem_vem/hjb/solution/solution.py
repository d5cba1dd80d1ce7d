"""A computed value function and its feedback control."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..._stored import State, Stored, added_by_user
from ...assembly.points import as_points
from ...solvers.newton import NewtonResult
from ..controls.cordes import Cordes
from ..problems.hjb import Problem, obstacle_at
from ..problems.jets import gradient_of, hessian_of
from ..problems.regimes import regimes_of
from ..problems.statement import Statement, obstacles_of
from ..process.policies import Hint
from . import export, plots, process
from .distribution import Distribution
from .grid_value_function import GridValueFunction
from .paths import Paths
from .stored_statement import Formula, restored_statement, state_of
from .value_function import ValueFunction

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Stored, stored_as="hjb.Solution"):
    """Call this with points ``(d, ...)`` for the value; a point outside the domain is an error.

    With virtual elements, value, gradient and Hessian are the projections Π_k u, Π_{k-1} ∇u and
    Π_{k-2} D²u. With the monotone scheme they are interpolated between the nodes of a grid. Off
    the plane there is no ``basis``, and ``u`` has the values at the nodes.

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
    #: What :func:`solve_to_tolerance` needs to go on from its result. It is not pickled.
    _origin: object = None
    _statement: Statement | None = None  #: what was solved, if the solver has recorded that
    _earlier: tuple[Solution, ...] = ()  #: the solutions at the statement's further times
    _regime = 0  #: which of the statement's regimes this is for
    _rtol = 1e-3
    #: The values themselves, if the user or an event has given them. The unknowns approximate them.
    _formula: Callback = None

    def __init__(
        self, function: ValueFunction, result: NewtonResult, cordes: Cordes | Callable[[], Cordes]
    ) -> None:
        """Only the solvers make a solution."""
        self.basis, self.u, self._cordes = function.basis, function.u, cordes
        self.history, self.iterations = result.history, result.iterations
        self.converged, self._function = result.converged, function

    def _state(self) -> State:
        function = self._function
        return self._statement_state() | {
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
        self._restore_statement(state)

    def _statement_state(self) -> State:
        return {
            "statement": None if self._statement is None else state_of(self._statement),
            "earlier": self._earlier,
            "regime": self._regime,
            "rtol": self._rtol,
            "formula": self._formula,
        }

    def _restore_statement(self, state: State) -> None:
        if "statement" not in state:  # It is from an earlier release.
            return
        if state["statement"] is not None:
            self._statement = restored_statement(state["statement"])
        self._earlier, self._regime, self._rtol = state["earlier"], state["regime"], state["rtol"]
        self._formula = state["formula"]

    def _stated(self) -> Statement:
        """Return the statement. A stationary solution has all that it takes to make one."""
        if self._statement is not None:
            return self._statement
        if hasattr(self, "time"):
            raise ValueError(
                "This state does not know the times that it was computed from. That takes a result "
                "of solve_to_tolerance after the first time, or of solve_parabolic without a "
                "callback."
            )
        is_ergodic = self.constant is not None
        return Statement(self._function.problem, self.basis.mesh, ergodic=is_ergodic)

    def _hint(self) -> Hint:
        return Hint({0: values_of(self)}, {}, self.constant)

    def _nodes(self) -> tuple[Array, Array]:
        """Return points inside the domain, and points on its boundary."""
        mesh = self.basis.mesh
        return mesh.p[:, mesh.interior_nodes()], mesh.p[:, mesh.boundary_nodes()]

    def _with_values(
        self, formula: Callback, time: float, problem: Problem | None = None
    ) -> Solution:
        """Return a solution at ``time`` that has these values, and perhaps another problem."""
        raise NotImplementedError

    @cached_property
    def cordes(self) -> Cordes:
        """This is the λ that a Cordes scheme uses, with the margin of the Cordes condition."""
        return self._cordes() if callable(self._cordes) else self._cordes

    @property
    def scheme(self) -> str:
        """This is the name of the scheme that was used."""
        return self._function.scheme.name

    @property
    def constant(self) -> float | None:
        """The constant is what sup (L u - f) equals in the long run, and otherwise ``None``."""
        return self._function.constant

    def __repr__(self) -> str:
        state = "converged in" if self.converged else "not converged after"
        size = f"{self.basis.elem}, {self.basis.N} unknowns"
        return f"<{type(self).__name__}: {size}, {state} {self.iterations} steps>"

    @property
    def _pointwise(self) -> ValueFunction | GridValueFunction:
        """Return what gives jets, controls and the gain of stopping at points ``(d, n)``."""
        return self._function

    def _points(self, points: ArrayLike) -> Array:
        return as_points(points)

    def _clipped(self, x: Array) -> Array:
        """Return the nearest points within the mesh's bounds, as polynomials grow beyond them."""
        p = self.basis.mesh.p
        return x.T.clip(p.min(axis=1), p.max(axis=1)).T

    def _at(self, points: ArrayLike, anywhere: bool = False) -> Array:
        x = self._points(points)
        flat = x.reshape(len(x), -1)
        jets = self._pointwise.at(flat, anywhere)
        jets[0] = self._given_or(jets[0], flat)
        return jets.reshape(len(jets), *x.shape[1:])

    def _given_or(self, values: Array, x: Array) -> Array:
        """Return the formula's values at points ``(d, n)`` if there is one, and else these."""
        if self._formula is None or not x.size:
            return values
        return np.array(evaluate(self._formula, "The starting value", (), x), dtype=float)

    def __call__(self, points: ArrayLike) -> Array:
        return self._at(points)[0, ...]

    def gradient(self, points: ArrayLike) -> Array:
        """Return the gradient ``(d, ...)``.

        Parameters
        ----------
        points : (d, ...)
            Inside the domain.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> solution.gradient([0.25, 0.5]).round().tolist()
        [3.0, 0.0]
        """
        return gradient_of(self._at(points))

    def hessian(self, points: ArrayLike) -> Array:
        """Return the Hessian ``(d, d, ...)``.

        Parameters
        ----------
        points : (d, ...)
            Inside the domain.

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
        """Return the optimal control at each point; any axes of a single control come first.

        For an Isaacs problem it is a pair: the maximiser's control and the minimiser's.

        Parameters
        ----------
        points : (d, ...)
            Inside the domain.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> solution.control(basis.mesh.centroids).shape
        (2, 64)
        """
        x = self._points(points)
        controls = self._pointwise.controls(x.reshape(len(x), -1))
        shaped = tuple(control.reshape(control.shape[:-1] + x.shape[1:]) for control in controls)
        return shaped if len(shaped) > 1 else shaped[0]

    def stopped(self, points: ArrayLike) -> Array:
        """Tell whether the obstacle binds at each point, so that it is best to stop.

        Parameters
        ----------
        points : (d, ...)
            Inside the domain.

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
        x = self._points(points)
        flat = x.reshape(len(x), -1)
        found = self._pointwise.gain_of_stopping(flat) > 0
        if self._formula is not None:  # An event has changed the values since.
            values, has_stopped, found = self(flat), found, np.zeros_like(found)
            slack = has_stopped * (self.error or 0)
            for obstacle, sign in obstacles_of(self._pointwise.problem):
                found |= np.isclose(values, obstacle_at(obstacle, sign, flat), 1e-12, slack)
        return found.reshape(x.shape[1:])

    def at_time(self, t: float) -> Solution:
        """Return the solution at one of the ``times`` of :func:`solve_to_tolerance`.

        It includes any event at that time, and has its own ``error``.

        Parameters
        ----------
        t : float
            One of those times.

        Examples
        --------
        >>> import numpy as np
        >>> from skfem_vem.hjb import Box, LinearProblem, solve_to_tolerance
        >>> heat, bump = LinearProblem(A=1), lambda x: np.sin(x[0])
        >>> last = solve_to_tolerance(heat, Box((0, np.pi)), start=bump, times=(0, 1, 2))
        >>> print(f"{last.at_time(1)(np.pi / 2):.3f}")
        0.368
        """
        if not hasattr(self, "time"):
            raise ValueError("This solution is stationary, and so has no times.")
        if not isinstance(t, Real):
            raise TypeError(f"t must be a number, not {t!r}.")
        if t == self.time:
            return self
        statement = self._stated()
        first, time = statement.first_time, statement.date_near(float(t))
        if time == self.time:
            return self
        if time == first:
            if statement.require_unchanged is not None:
                statement.require_unchanged()
            problem = None
            if callable(statement.problem):
                problem = regimes_of(statement.coupled_at(time))[self._regime]
            start = Formula(statement.starts[self._regime], statement, self._nodes()[0])
            found = self._with_values(start, time, problem)
            found.error = None
            return found
        if time not in statement.further_times:
            known = ", ".join(f"{other:g}" for other in (first, *statement.kept_times))
            raise ValueError(
                f"The solution was kept at the times {known}, and not at {t:g}. List that among "
                "the times of solve_to_tolerance."
            )
        number = statement.further_times.index(time)
        found = copy(self._earlier[number])
        found._statement, found._earlier = statement.until(time), self._earlier[:number]
        return found

    def distribution(
        self,
        start: ArrayLike | None = None,
        time: float | None = None,
        *,
        regime: int | None = None,
    ) -> Distribution:
        """Return the law of the optimally controlled state, in the long run or at a time.

        Its mass is one, less what has exited, stopped or been absorbed. If there is no single
        law in the long run, a ``ValueError`` says why.

        Parameters
        ----------
        start : (d,), optional
            The point at which the process starts. The long run needs none.
        time : float, optional
            How long after the start. By default it is the long run, or with ``times`` their
            whole span. The process then starts at the last of them, and runs toward the first.
        regime : int, optional
            The regime at the start. By default it is i for ``solution[i]``, and otherwise 0.

        Examples
        --------
        >>> from skfem_vem.hjb import Box, LinearProblem, solve_to_tolerance
        >>> exit_time = solve_to_tolerance(LinearProblem(A=1, f=-1), Box((0, 2)))
        >>> print(f"{exit_time.distribution(start=1, time=0.5).mass:.2f}")
        0.37
        """
        if regime is None and start is not None:
            regime = self._regime
        return process.distribution(self._stated(), self._hint(), start, time, regime, self._rtol)

    def simulate(
        self,
        start: ArrayLike,
        n: int,
        *,
        duration: float | None = None,
        seed: int | np.random.Generator | None = None,
        regime: int | None = None,
    ) -> Paths:
        """Return paths of the optimally controlled process. The mean of their totals is u(start).

        The time step is chosen so that the bias of that mean is below its sampling error. For the
        long run, a total counts only what is earned beyond the average ``constant``.

        Parameters
        ----------
        start : (d,)
            The point at which all paths start.
        n : int
            The number of paths.
        duration : float, optional
            For how long their states are kept; the totals include what comes later. By default it
            is until they have ended, or the discount has left 1% of their value.
        seed : int or Generator, optional
            The same seed gives the same paths.
        regime : int, optional
            The regime at the start. By default it is i for ``solution[i]``, and otherwise 0.

        Examples
        --------
        >>> from skfem_vem.hjb import Box, LinearProblem, solve_to_tolerance
        >>> exit_time = solve_to_tolerance(LinearProblem(A=1, f=-1), Box((0, 2)))
        >>> print(f"{exit_time.simulate(1, 4000, seed=0).totals.mean():.1f}")
        0.5
        """
        regime = self._regime if regime is None else regime
        return process.simulate(self._stated(), self._hint(), start, n, duration, seed, regime)

    def interpolant(self, basis: CellBasis) -> Array:
        """Return the unknowns ``(N,)`` in a basis on any mesh of about the same domain.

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
            As for :meth:`MeshPolygon.save`, or a ``.pvtu`` file. Off the plane, the formats are
            those of VTK.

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
        """Draw the value, and the free boundary of an obstacle, and return the axes.

        On a line the picture is a curve. In space it is a slice, by default through the middle of
        the last axis; one of the options ``x``, ``y`` and ``z`` puts it elsewhere.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        options
            Go to matplotlib's ``tripcolor``, or on a line to its ``plot``.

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
        """Draw the optimal control, as :meth:`plot` draws the value, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        component : int
            Which of the numbers that make up a control.
        options
            Go to matplotlib's ``tripcolor``, or on a line to its ``plot``.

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
        """Draw the norms of the Newton steps, and return the axes.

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


@dataclass(frozen=True, eq=False)
class ValuesOf(Stored, stored_as="hjb.ValuesOf"):
    """This is a solution's value as a function of ``x``. It is constant beyond the domain."""

    solution: Solution

    def __call__(self, x: Array) -> Array:
        return self.solution._at(self.solution._clipped(x), anywhere=True)[0]


def function_of(solution: Solution) -> ValueFunction:
    return solution._function


def jets_of(solution: Solution, x: Array) -> Array:
    """Return the value and the derivatives, also at points just outside the domain."""
    return solution._at(x, anywhere=True)


def values_of(solution: Solution, u: Array | None = None) -> Callable[[Array], Array]:
    """Return u, or the function with other unknowns, as a callable that extends past the domain."""
    if u is not None:
        function = replace(solution._function, u=u)
        return lambda x: function.at(x, anywhere=True)[0]
    return lambda x: solution._at(x, anywhere=True)[0]
