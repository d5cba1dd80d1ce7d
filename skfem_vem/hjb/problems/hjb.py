"""The statement of an HJB problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..._callbacks import Callback
from ..._stored import Stored
from .control_sets import Controls, control_set


class Problem(Stored):
    """What all equations have."""

    g: Callback
    lam: float | None = None


@dataclass(frozen=True, eq=False)
class HJBProblem(Problem, stored_as="hjb.HJBProblem"):
    """sup over a of (A : D²u + b · ∇u - c u - f) = 0 in the domain, and u = g on its boundary.

    ``A``, ``b``, ``c`` and ``f`` are functions of ``(x, a)`` and ``g`` of ``x``, or constants;
    ``None`` is zero. They may return nested lists that mix numbers and arrays.

    ``controls`` is a finite sequence, whose items reach the callbacks one at a time, or a
    :class:`ControlBox`. ``extremum="inf"`` puts inf in the place of sup.

    ``lam`` is the λ of the Cordes condition; by default the best one is found.

    ``maximizer(x, value, gradient, hessian)`` replaces the search over the controls. It returns
    the control that makes γ (L u - f) extreme at each point, as an array with the points'
    axes last, and the callbacks receive that array.
    """

    A: Callback
    f: Callback
    b: Callback = None
    c: Callback = None
    g: Callback = None
    controls: Controls = None
    lam: float | None = None
    extremum: Literal["sup", "inf"] = "sup"
    maximizer: Callable[[Array, Array, Array, Array], ArrayLike] | None = None

    def __post_init__(self) -> None:
        if self.extremum not in ("sup", "inf"):
            raise ValueError(f"extremum must be 'sup' or 'inf', not {self.extremum!r}.")
        if self.lam is not None and not 0 <= self.lam < np.inf:
            raise ValueError(f"lam must be a finite number that is not negative, not {self.lam}.")
        if self.controls is not None or self.maximizer is None:
            object.__setattr__(self, "controls", control_set(self.controls, "controls"))
