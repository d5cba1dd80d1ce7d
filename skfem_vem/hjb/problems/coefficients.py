"""The coefficients of one choice of controls at some points, checked and scaled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._arrays import Array, format_point
from ..._callbacks import (
    SINGLE,
    NotFinite,
    at_point,
    called,
    checked,
    first_point,
    is_single,
    not_pointwise,
    read_only,
)
from ...element.metric import EUCLIDEAN, Metric
from .hjb import HJBProblem, states_of
from .jets import upper_triangle

_RANKS = {"A": 2, "b": 1, "c": 0, "f": 0}


class SingularDiffusion(ValueError):
    """A is only semidefinite, and the scheme needs more."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """This class holds A's symmetric part, b, c and f, in shapes that broadcast to the points'."""

    A: tuple[Array, ...]  #: its upper triangle, as in a jet
    b: Array
    c: Array
    f: Array
    is_single: bool = False  #: whether some came in single precision

    @classmethod
    def of(
        cls, problem: HJBProblem, x: Array, control: Any, pointwise: bool, definite: bool = False
    ) -> "Coefficients":
        """Evaluate and check the coefficients for a control; A may have to be ``definite``.

        A ``pointwise`` control is an array whose last axes go with those of ``x``.
        """
        points = x.shape[1:]
        if pointwise:
            if (own := control.shape[-len(points) :]) != points:
                points = np.broadcast_shapes(points, own)
            control = read_only(control)
        x = read_only(x)
        states = states_of(problem, x)

        def context(index: tuple[int, ...]) -> str:
            if not pointwise:
                return "" if control is None else f", for the control {control!r}"
            return f", for the control {at_point(control, points, index).tolist()}"

        values, single = [], False
        for name in _RANKS:
            given = getattr(problem, name)
            given = 0 if given is None else given
            try:
                raw = called(given, name, x, control) if callable(given) else given
                if name == "A" and _is_multiple_of_identity(given, raw, states, x, control, points):
                    values.append(_times_identity(raw, states, points, context))
                else:
                    tensor = (len(states),) * _RANKS[name]
                    values.append(checked(raw, name, tensor, states, points, context))
            except (ValueError, TypeError, IndexError) as error:
                if pointwise and not isinstance(error, NotFinite) and callable(given):
                    _refuse_bare_control(given, name, states, x, control, points)
                raise
            single |= callable(given) and is_single(raw)
            if values[-1].dtype.kind == "c":
                raise ValueError(f"{name} must be real{context((0,) * len(points))}.")
        A, b, c, f = values
        entries = tuple(
            A[i, i] if i == j else (A[i, j] + A[j, i]) / 2 for i, j in upper_triangle(len(b))
        )
        coefficients = cls(entries, b, c, f, single)
        refused = _is_indefinite(entries, len(b))
        is_indefinite = refused.any()
        if definite and not is_indefinite:
            refused = coefficients.is_singular
        if refused.any():
            index = first_point(refused, points)
            where = f"x = {format_point(at_point(states, points, index))}{context(index)}"
            fault = f"A = {at_point(A, points, index).tolist()} is not positive definite at {where}"
            if is_indefinite:
                raise ValueError(f"{fault}, nor semidefinite.")
            raise SingularDiffusion(f"{fault}. That needs scheme='upwind' or 'auto'.")
        return coefficients

    @property
    def is_singular(self) -> Array:
        """Tell at which points of the plane A is singular."""
        xx, xy, yy = self.A
        return (xx <= 1e-28 * np.abs(yy)) | (xx * yy <= (1 + 1e-13) * xy * xy + 1e-28 * xx * xx)

    @property
    def arrays(self) -> tuple[Array, ...]:
        return *self.A, self.b, self.c, self.f

    def check_pointwise(self, problem: HJBProblem, x: Array, control: Any, pointwise: bool) -> None:
        """Refuse callbacks that give other values when they see only a few of the points."""
        points = np.broadcast_shapes(x.shape[1:], control.shape[1:] if pointwise else ())
        few = np.unravel_index(np.linspace(np.prod(points) - 1, 0, 3).astype(int), points)
        control = at_point(control, points, few) if pointwise else control
        again = Coefficients.of(problem, at_point(x, points, few), control, pointwise)
        size_of_A = sum(np.abs(entry).max() for entry in again.A)
        names = "A" * len(self.A) + "bcf"
        for name, first, second in zip(names, self.arrays, again.arrays, strict=True):
            slack = SINGLE * (size_of_A if name == "A" else np.abs(first).max())
            if np.abs(at_point(first, points, few) - second).max() > slack:
                hint = ""
                if pointwise and control.ndim == 1:
                    hint = " Or is it a[0], though the maximizer gives a bare array (n,)?"
                raise ValueError(f"{not_pointwise(name)}{hint}")

    def shifted(self, reaction: float, source: Array | None) -> "Coefficients":
        """Return the coefficients with ``reaction`` added to c, and ``source`` to f."""
        if source is None and not reaction:
            return self
        return replace(self, c=self.c + reaction, f=self.f if source is None else self.f + source)

    def invariants(self, metric: Metric) -> tuple[Array, Array, Array, Array]:
        """Return tr A, |A|², |b|² and c in the metric, on which the Cordes condition depends."""
        (xx, xy, yy), b = self.A, self.b
        if metric != EUCLIDEAN:
            (p, _), (q, r) = metric.coordinates(np.eye(2))
            mixed = q * xx + r * xy
            xx, xy, yy = p * p * xx, p * mixed, q * mixed + r * (q * xy + r * yy)
            b = metric.coordinates(b)
        return xx + yy, xx * xx + 2 * xy * xy + yy * yy, b[0] * b[0] + b[1] * b[1], self.c

    @property
    def row(self) -> tuple[Array, ...]:
        """Return the factors of a jet's entries in L u."""
        places = zip(upper_triangle(len(self.b)), self.A, strict=True)
        return -self.c, *self.b, *(entry if i == j else 2 * entry for (i, j), entry in places)

    def defect(self, jets: Array) -> Array:
        """Return L u - f."""
        terms, first = list(zip(self.row, jets, strict=True)), 1 + len(self.b)
        total = terms[first][0] * jets[first]
        for factor, entry in terms[first + 1 :] + terms[:first]:
            if factor.size > 1 or factor.any():
                total = total + factor * entry
        return total - self.f


def _is_multiple_of_identity(
    given: Any, raw: Any, states: Array, x: Array, control: Any, points: tuple[int, ...]
) -> bool:
    """Tell whether what A gave is one number for each point, and not a matrix."""
    if isinstance(raw, list | tuple) or len(states) == 1:
        return False
    shape, matrix = np.shape(raw), (len(states),) * 2
    if not shape or not callable(given):
        return not shape
    if shape == matrix == points:  # only a call for fewer points can tell
        fewer = control[..., :1] if np.shape(control)[-1:] == points[-1:] else control
        return np.shape(given(x[..., :1], fewer)) != matrix
    fits = all(n in (1, m) for n, m in zip(shape, points, strict=False))
    return len(shape) == len(points) and fits and shape != matrix


def _times_identity(
    raw: Any, states: Array, points: tuple[int, ...], context: Callable[[tuple[int, ...]], str]
) -> Array:
    return np.multiply.outer(np.eye(len(states)), checked(raw, "A", (), states, points, context))


def _is_indefinite(entries: tuple[Array, ...], dimension: int) -> Array:
    """Tell where a principal minor is negative by more than rounding, also in single precision."""
    if dimension == 1:
        return entries[0] < 0
    A = dict(zip(upper_triangle(dimension), entries, strict=True))
    found = np.zeros((), dtype=bool)
    for i, j in combinations(range(dimension), 2):
        xx, xy, yy = A[i, i], A[i, j], A[j, j]
        # Most are plainly semidefinite, which takes fewer passes to see.
        if not ((xx + yy >= 0) & (xx * yy >= xy * xy)).all():
            slack = 1e-14 * (xx + yy) ** 2 + 1e-6 * xy * xy
            found = found | (xx + yy < 0) | (xx * yy - xy * xy < -slack)
    if dimension == 3:
        xx, xy, xz, yy, yz, zz = entries
        losses = xx * yz * yz + yy * xz * xz + zz * xy * xy
        found = found | (xx * yy * zz + 2 * xy * xz * yz < (1 - 1e-6) * losses)
    return found


def _refuse_bare_control(
    function: Any, name: str, states: Array, x: Array, control: Array, points: tuple[int, ...]
) -> None:
    """Raise a clearer error if a function that has failed works with ``a[0]`` in place of ``a``."""
    if control.shape[: -len(points)] != (1,):
        return
    try:
        tensor = (len(states),) * _RANKS[name]
        checked(function(x, control[0]), name, tensor, states, points, must_be_finite=False)
    except Exception:
        return
    raise ValueError(
        f"{name} gets the control as an array of shape (1, ...), even if there is only one: write "
        "a[0] where it has a."
    )


def scaling(invariants: Sequence[Array] | Array, lam: float) -> tuple[Array, Array]:
    """Return γ, and the ε with which the Cordes condition holds; λ = 0 looks at A alone."""
    trace, square, drift, c = invariants
    if lam > 0:
        c = c / lam
        trace, square = trace + c, square + (drift / (2 * lam) + c * c)
    gamma = trace / (square + 1e-300)
    return gamma, gamma * np.abs(trace) - (2 if lam > 0 else 1)


def undefined(problem: HJBProblem, x: Array, control: Any, pointwise: bool = True) -> Array:
    """Tell at which of the points ``(d, n)`` a coefficient is NaN or infinite for the control."""
    found, states, points = np.zeros(x.shape[1], dtype=bool), states_of(problem, x), x.shape[1:]
    control = read_only(control) if pointwise else control
    for name, rank in _RANKS.items():
        if callable(given := getattr(problem, name)):
            with np.errstate(all="ignore"):
                raw = called(given, name, read_only(x), control)
                if name == "A" and _is_multiple_of_identity(given, raw, states, x, control, points):
                    rank = 0
            values = checked(raw, name, (len(states),) * rank, states, points, must_be_finite=False)
            found |= ~np.isfinite(values).all(axis=tuple(range(rank)))
    return found
