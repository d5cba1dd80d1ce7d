"""The statement of an HJB problem."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, with_nans
from ..._callbacks import Callback, evaluate
from ..._stored import Stored
from .conditions import Condition, checked_conditions
from .control_sets import Controls, control_set

#: This finite number stands for an infinite obstacle, at which the process never stops.
NEVER = 1e100

Changed = TypeVar("Changed", bound="Problem")


class Problem(Stored):
    """This base class has the attributes that all equations share."""

    g: Callback
    lam: float | None = None
    boundary: Sequence[Condition] = ()
    obstacle: Callback = None
    opposing_obstacle: Callback = None
    #: If set, only so many rows of ``x`` are the state, and the others are parameters.
    _dimension: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "boundary", checked_conditions(self.boundary))


@dataclass(frozen=True, eq=False)
class HJBProblem(Problem, stored_as="hjb.HJBProblem"):
    """sup over a of (A : D²u + b · ∇u - c u - f) = 0 in the domain, and u = g on its boundary.

    The dimension d is that of the domain. Functions may return nested lists that mix numbers
    and arrays. ``None`` is zero.

    Parameters
    ----------
    A : function or constant
        Takes points ``x`` ``(d, ...)`` and a control ``a`` to the diffusion ``(d, d,
        ...)``, which must be positive semidefinite. A number stands for that multiple of the
        identity.
    f : function or constant, optional
        The same for the load ``(...)``.
    b : function or constant, optional
        The same for the drift ``(d, ...)``.
    c : function or constant, optional
        The same for the discount rate ``(...)``.
    g : function or constant, optional
        Takes ``x`` to the boundary values ``(...)``.
    controls : sequence or ControlBox
        The items of a sequence reach the functions one at a time, and the controls of a box
        as an array ``(m, ...)``.
    lam : float, optional
        The λ of the Cordes condition; by default the best one is found.
    extremum : "sup" or "inf"
        Which of the two the equation takes over the controls.
    maximizer : function, optional
        Replaces the search over the controls. It takes ``x`` ``(d, n)`` and u's value
        ``(n,)``, gradient ``(d, n)`` and Hessian ``(d, d, n)`` to the controls ``(..., n)``
        that make L u - f extreme, and the other functions receive that array.
    boundary : list of conditions
        :class:`Dirichlet`, :class:`Neumann`, :class:`Free`, :class:`StateConstraint` and
        :class:`Periodic`. Facets that none of them names keep u = g.
    obstacle : function or constant, optional
        Takes ``x`` to the value ψ of stopping there. The equation becomes max(sup(…), ψ - u) = 0,
        or min(inf(…), ψ - u) = 0.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import HJBProblem, solve_hjb
    >>> problem = HJBProblem(A=lambda x, a: a * np.eye(2), f=-1, controls=[1, 2])
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> print(f"{solve_hjb(problem, basis)([0.5, 0.5]):.3f}")
    0.074
    """

    A: Callback
    f: Callback = None
    b: Callback = None
    c: Callback = None
    g: Callback = None
    controls: Controls = None
    lam: float | None = None
    extremum: Literal["sup", "inf"] = "sup"
    maximizer: Callable[[Array, Array, Array, Array], ArrayLike] | None = None
    boundary: Sequence[Condition] = ()
    obstacle: Callback = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.extremum not in ("sup", "inf"):
            raise ValueError(f"extremum must be 'sup' or 'inf', not {self.extremum!r}.")
        if self.lam is not None and not 0 <= self.lam < np.inf:
            raise ValueError(f"lam must be a finite number that is not negative, not {self.lam}.")
        if self.controls is not None or self.maximizer is None:
            object.__setattr__(self, "controls", control_set(self.controls, "controls"))


def states_of(problem: Problem, x: Array) -> Array:
    """Return the points without any parameters that travel with them."""
    return x[: problem._dimension]


def changed(problem: Changed, **changes: object) -> Changed:
    """Return a copy of the problem with other values for some attributes."""
    other = copy.copy(problem)
    vars(other).update(changes)
    return other


def has_condition(problem: Problem, *kinds: type[Condition]) -> bool:
    return any(isinstance(condition, kinds) for condition in problem.boundary)


def sign_of(problem: Problem) -> int:
    """Return 1 if the equation takes a maximum over its choices, and -1 for a minimum."""
    return -1 if getattr(problem, "extremum", "sup") == "inf" else 1


def with_boundary(problem: Problem, boundary: Sequence[Condition]) -> Problem:
    return changed(problem, boundary=tuple(boundary))


def obstacle_at(obstacle: Callback, sign: int, x: Array) -> Array:
    """Return the obstacle's values, with ``NEVER`` for the infinity that forbids stopping."""

    def bounded(points: Array) -> Array:
        values = np.asarray(with_nans(obstacle(points) if callable(obstacle) else obstacle))
        if np.iscomplexobj(values):
            raise ValueError("obstacle must be real.")
        return np.where(values == -sign * np.inf, np.float64(-sign * NEVER), values * np.ones(1))

    return evaluate(bounded, "obstacle", (), x)
