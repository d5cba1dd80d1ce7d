"""Isaacs equations: two players, one who maximises and one who minimises."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._callbacks import Callback
from .control_sets import ControlBox, Controls, control_set, controls_at, sample_grid
from .hjb import HJBProblem, Problem


@dataclass(frozen=True, eq=False)
class IsaacsProblem(Problem, stored_as="hjb.IsaacsProblem"):
    """inf over β of sup over α of (A : D²u + b · ∇u - c u - f) = 0, and u = g on the boundary.

    The coefficients are functions of ``(x, α, β)`` or constants. α is from ``controls`` and β
    from ``opposing``; each is a finite sequence or a :class:`ControlBox`, for β of one
    dimension. The rest is as in :class:`HJBProblem`.
    """

    A: Callback
    f: Callback
    b: Callback = None
    c: Callback = None
    g: Callback = None
    controls: Controls = None
    opposing: Controls = None
    lam: float | None = None

    def __post_init__(self) -> None:
        for name in ("controls", "opposing"):
            object.__setattr__(self, name, control_set(getattr(self, name), name))
        if isinstance(self.opposing, ControlBox) and (self.opposing.samples > 1).sum() > 1:
            raise ValueError(
                "A ControlBox for opposing must have one dimension: the supremum over α has "
                "ridges, along which a search would stall. List the controls instead."
            )
        against(self, None)


def against(game: IsaacsProblem, beta: Any) -> HJBProblem:
    """The maximiser's problem. A β from a box travels with the points, as extra rows of x."""

    def fixed(given: Callback) -> Callback:
        if not callable(given):
            return given
        if not isinstance(game.opposing, ControlBox):
            return lambda x, alpha: given(x, alpha, beta)
        if beta is None:
            return lambda x, alpha: given(x[:2], alpha, x[2:])
        return lambda x, alpha: given(x, alpha, np.multiply.outer(beta, np.ones(x.shape[1:])))

    A, f, b, c = map(fixed, (game.A, game.f, game.b, game.c))
    return HJBProblem(A, f, b, c, game.g, game.controls, game.lam)


def against_each(game: IsaacsProblem) -> list[HJBProblem]:
    """For every β, or for a grid of them."""
    betas = game.opposing
    if isinstance(betas, ControlBox):
        betas = controls_at(betas, sample_grid(betas, ends=True)).T
    return [against(game, beta) for beta in betas]
