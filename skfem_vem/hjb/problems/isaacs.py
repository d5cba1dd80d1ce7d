"""Isaacs equations: two players, one who maximises and one who minimises."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback
from .conditions import Condition, StateConstraint
from .control_sets import ControlBox, Controls, control_set, evaluate_box, for_leading_rows
from .evaluated_box import EvaluatedBox, is_function
from .hjb import HJBProblem, Problem, changed, has_condition


@dataclass(frozen=True, eq=False)
class IsaacsProblem(Problem, stored_as="hjb.IsaacsProblem"):
    """inf over β of sup over α of (A : D²u + b · ∇u - c u - f) = 0, and u = g on the boundary.

    Functions and controls are as in :class:`HJBProblem`.

    Parameters
    ----------
    A : function or constant
        Takes points ``x`` ``(d, ...)``, α and β to the diffusion ``(d, d, ...)``, which
        must be positive semidefinite.
    f : function or constant, optional
        The same for the load ``(...)``.
    b : function or constant, optional
        The same for the drift ``(d, ...)``.
    c : function or constant, optional
        The same for the discount rate ``(...)``.
    g : function or constant, optional
        Takes ``x`` to the boundary values ``(...)``.
    controls : sequence or ControlBox
        The maximiser's α.
    opposing : sequence or ControlBox
        The minimiser's β; a box must have one dimension.
    lam : float, optional
        The λ of the Cordes condition; by default the best one is found.
    boundary : list of conditions
        :class:`Dirichlet`, :class:`Neumann`, :class:`Free` and :class:`Periodic`.
        Facets that none of them names keep u = g.
    obstacle : function or constant, optional
        Takes ``x`` to the value of the game if the maximiser stops it there.
    opposing_obstacle : function or constant, optional
        The same if the minimiser stops it. It must not lie below ``obstacle``. A game with
        either is solved by :func:`solve_to_tolerance`, with the monotone scheme.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import IsaacsProblem, solve_hjb
    >>> game = IsaacsProblem(
    ...     lambda x, a, b: a * b * np.eye(2), -1, controls=[1, 2], opposing=[1, 3]
    ... )
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> print(*solve_hjb(game, basis).control([0.5, 0.5]))
    1 3
    """

    A: Callback
    f: Callback = None
    b: Callback = None
    c: Callback = None
    g: Callback = None
    controls: Controls = None
    opposing: Controls = None
    lam: float | None = None
    boundary: Sequence[Condition] = ()
    obstacle: Callback = None
    opposing_obstacle: Callback = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if has_condition(self, StateConstraint):
            raise ValueError(
                "A StateConstraint does not say which player must keep the process inside. Use a "
                "Dirichlet condition whose g is a high price for that player."
            )
        for name in ("controls", "opposing"):
            object.__setattr__(self, name, control_set(getattr(self, name), name))
        box = self.opposing
        if isinstance(box, ControlBox) and not (is_function(box.lower) or is_function(box.upper)):
            opposing_box(self, np.empty((2, 0)))
        against(self, None)


def is_stopping_game(problem: Problem) -> bool:
    has_obstacle = problem.obstacle is not None or problem.opposing_obstacle is not None
    return isinstance(problem, IsaacsProblem) and has_obstacle


def opposing_box(game: IsaacsProblem, x: Array) -> EvaluatedBox:
    if ((box := evaluate_box(game.opposing, x)).samples > 1).sum() > 1:
        raise ValueError(
            "A ControlBox for opposing must have one dimension: the supremum over α has "
            "ridges, along which a search would stall. List the controls instead."
        )
    return box


def against(game: IsaacsProblem, beta: Any, dimension: int | None = None) -> HJBProblem:
    """Return the maximiser's problem against one control β of the minimiser.

    A β from a box is a fraction of it or, for ``None``, travels with the points as the rows of x
    after the first ``dimension``.
    """
    travels = beta is None and isinstance(game.opposing, ControlBox)

    def from_box(x: Array) -> Array:
        box = opposing_box(game, x.reshape(len(x), -1)).cut(1)
        fractions = np.full((len(box.lower), x[0].size), beta)
        return box.controls(fractions).reshape(-1, *x.shape[1:])

    def fixed(given: Callback) -> Callback:
        if not callable(given):
            return given
        if not isinstance(game.opposing, ControlBox):
            return lambda x, alpha: given(x, alpha, beta)
        if travels:
            return lambda x, alpha: given(x[:dimension], alpha, x[dimension:])
        return lambda x, alpha: given(x, alpha, from_box(x))

    A, f, b, c = map(fixed, (game.A, game.f, game.b, game.c))
    problem = HJBProblem(A, f, b, c, game.g, game.controls, game.lam)
    if not travels:
        return problem
    controls = problem.controls
    if isinstance(controls, ControlBox):
        controls = for_leading_rows(controls, dimension)
    return changed(problem, controls=controls, _dimension=dimension)


def against_each(game: IsaacsProblem) -> list[HJBProblem]:
    """Return the maximiser's problem against every β of a list, or of a grid on a box."""
    betas = game.opposing
    if isinstance(betas, ControlBox):
        betas = np.linspace(0, 1, 1 + (32 if betas.samples is None else np.max(betas.samples)))
    return [against(game, beta) for beta in betas]
