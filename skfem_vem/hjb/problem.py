"""The statement of an HJB problem."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._callbacks import Callback
from .._warnings import warn
from .controls import ControlBox
from .hamiltonian import Hamiltonian, Pointwise


class Problem:
    """What the solvers need of an equation."""

    g: Callback
    lam: float | None = None

    def _hamiltonian(self, lam: float | None, reaction: float = 0.0) -> Pointwise:
        """Its operator F with ``reaction`` added to c; without the factor γ if ``lam`` is None."""
        raise NotImplementedError

    def _review_boundary(self, rim: Any) -> None:
        """Warn of boundary values that this kind of equation cannot take."""

    def _members(self) -> list[Any]:
        """HJB problems that together have all its coefficients."""
        return [self]


@dataclass(frozen=True, eq=False)
class HJBProblem(Problem):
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
        if self.controls is not None or self.maximizer is None:
            object.__setattr__(self, "controls", control_set(self.controls, "controls"))

    def _hamiltonian(self, lam: float | None, reaction: float = 0.0) -> Pointwise:
        return Hamiltonian(self, lam, reaction)


def control_set(given: Any, name: str) -> ControlBox | tuple[Any, ...]:
    if isinstance(given, ControlBox):
        return given
    if given is None:
        raise ValueError(
            f"The control set is missing: give {name}, a sequence or a ControlBox. "
            "For an equation without controls there is solve_nondivergence, or controls=[None]."
        )
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a sequence or a ControlBox, not {given!r}.")
    if isinstance(given, np.ndarray) and given.ndim == 2 and len(given) <= 3 and given.shape[1] > 7:
        warn(
            f"The rows of {name} are taken as {len(given)} controls; for its columns, transpose it."
        )
    if not (items := tuple(given)):
        raise ValueError(f"The control set is empty: {name} has no items.")
    return items
