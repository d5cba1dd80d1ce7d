"""The statement of an HJB problem."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._callbacks import Callback
from .controls import ControlBox


@dataclass(frozen=True, eq=False)
class HJBProblem:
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
    controls: Any = None
    lam: float | None = None
    extremum: Literal["sup", "inf"] = "sup"
    maximizer: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if self.extremum not in ("sup", "inf"):
            raise ValueError(f"extremum must be 'sup' or 'inf', not {self.extremum!r}.")
        if self.lam is not None and not 0 <= self.lam < np.inf:
            raise ValueError(f"lam must be a finite number that is not negative, not {self.lam}.")
        if self.controls is None:
            if self.maximizer is None:
                raise ValueError(
                    "The control set is missing: give controls, a sequence or a ControlBox. "
                    "For an equation without controls there is solve_nondivergence."
                )
        elif not isinstance(self.controls, ControlBox):
            object.__setattr__(self, "controls", finite_controls(self.controls))


def finite_controls(controls: Any) -> tuple[Any, ...]:
    if isinstance(controls, str) or not isinstance(controls, Iterable):
        raise TypeError(f"controls must be a sequence or a ControlBox, not {controls!r}.")
    if not (items := tuple(controls)):
        raise ValueError("The control set is empty.")
    return items
