"""The coefficients of one choice of controls at some points, checked and scaled.

A *jet* is an array ``(6, ...)`` of u, u_x, u_y, u_xx, u_xy and u_yy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from .hjb import HJBProblem

_SHAPES = {"A": (2, 2), "b": (2,), "c": (), "f": ()}


class SingularDiffusion(ValueError):
    """A is only semidefinite, and the scheme needs more."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A's symmetric part, b, c and f, in shapes that broadcast to those of the points."""

    xx: Array
    xy: Array
    yy: Array
    b: Array
    c: Array
    f: Array
    is_single: bool = False  #: whether some came in single precision

    @classmethod
    def of(
        cls, problem: HJBProblem, x: Array, control: Any, pointwise: bool, definite: bool = False
    ) -> "Coefficients":
        """A ``pointwise`` control is an array whose last axes go with those of ``x``."""
        points = x.shape[1:]
        if pointwise:
            points = np.broadcast_shapes(points, control.shape[-len(points) :])
            control = read_only(control)
        x = read_only(x)

        def context(index: tuple[int, ...]) -> str:
            if not pointwise:
                return "" if control is None else f", for the control {control!r}"
            return f", for the control {at_point(control, points, index).tolist()}"

        values, single = [], False
        for name, tensor in _SHAPES.items():
            given = getattr(problem, name)
            given = 0 if given is None else given
            try:
                raw = called(given, name, x, control) if callable(given) else given
                values.append(checked(raw, name, tensor, x, points, context))
            except (ValueError, TypeError, IndexError) as error:
                if pointwise and not isinstance(error, NotFinite) and callable(given):
                    _refuse_bare_control(given, name, x, control, points)
                raise
            single |= callable(given) and is_single(raw)
            if np.iscomplexobj(values[-1]):
                raise ValueError(f"{name} must be real{context((0,) * len(points))}.")
        A, b, c, f = values
        xx, xy, yy = A[0, 0], (A[0, 1] + A[1, 0]) / 2, A[1, 1]
        coefficients = cls(xx, xy, yy, b, c, f, single)
        # Most are plainly semidefinite, which takes fewer passes to see.
        is_plain = (
            not definite and (xx >= 0).all() and (yy >= 0).all() and (xx * yy >= xy * xy).all()
        )
        if not is_plain and (singular := coefficients.is_singular).any():
            # Rounding, also that of single precision, may take a singular A across the line.
            slack = 1e-14 * (xx + yy) ** 2 + 1e-6 * xy * xy
            indefinite = (xx + yy < 0) | (xx * yy - xy * xy < -slack)
            if (refused := indefinite if indefinite.any() or not definite else singular).any():
                index = first_point(refused, points)
                where = f"x = {format_point(at_point(x[:2], points, index))}{context(index)}"
                fault = (
                    f"A = {at_point(A, points, index).tolist()} is not positive definite at {where}"
                )
                if indefinite.any():
                    raise ValueError(f"{fault}, nor semidefinite.")
                raise SingularDiffusion(f"{fault}. That needs scheme='upwind' or 'auto'.")
        return coefficients

    @property
    def is_singular(self) -> Array:
        xx, xy, yy = self.xx, self.xy, self.yy
        return (xx <= 1e-28 * np.abs(yy)) | (xx * yy <= (1 + 1e-13) * xy * xy + 1e-28 * xx * xx)

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.xx, self.xy, self.yy, self.b, self.c, self.f

    def check_pointwise(self, problem: HJBProblem, x: Array, control: Any, pointwise: bool) -> None:
        """Refuse callbacks that give other values when they see only a few of the points."""
        points = np.broadcast_shapes(x.shape[1:], control.shape[1:] if pointwise else ())
        few = np.unravel_index(np.linspace(np.prod(points) - 1, 0, 3).astype(int), points)
        control = at_point(control, points, few) if pointwise else control
        again = Coefficients.of(problem, at_point(x, points, few), control, pointwise)
        size_of_A = np.abs(again.xx).max() + np.abs(again.yy).max()
        for name, first, second in zip("AAAbcf", self.arrays, again.arrays, strict=True):
            slack = SINGLE * (size_of_A if name == "A" else np.abs(first).max())
            if np.abs(at_point(first, points, few) - second).max() > slack:
                flat = pointwise and control.ndim == 1
                hint = " Or is it a[0], though the maximizer gives a bare array (n,)?" * flat
                raise ValueError(f"{not_pointwise(name)}{hint}")

    def shifted(self, reaction: float, source: Array | None) -> "Coefficients":
        """With more added to c and to f."""
        if source is None and not reaction:
            return self
        return replace(self, c=self.c + reaction, f=self.f if source is None else self.f + source)

    def invariants(self, metric: Metric) -> tuple[Array, Array, Array, Array]:
        """tr A, |A|², |b|² and c in the metric: all that the Cordes condition depends on."""
        xx, xy, yy, b = self.xx, self.xy, self.yy, self.b
        if metric != EUCLIDEAN:
            (p, _), (q, r) = metric.coordinates(np.eye(2))
            mixed = q * xx + r * xy
            xx, xy, yy = p * p * xx, p * mixed, q * mixed + r * (q * xy + r * yy)
            b = metric.coordinates(b)
        return xx + yy, xx * xx + 2 * xy * xy + yy * yy, b[0] * b[0] + b[1] * b[1], self.c

    @property
    def row(self) -> tuple[Array, ...]:
        """The factors of a jet's entries in L u."""
        return -self.c, self.b[0], self.b[1], self.xx, 2 * self.xy, self.yy

    def defect(self, jets: Array) -> Array:
        """L u - f"""
        factors = self.row
        total = factors[3] * jets[3] + factors[4] * jets[4] + factors[5] * jets[5]
        for factor, entry in zip(factors[:3], jets, strict=False):
            if factor.size > 1 or factor.any():
                total = total + factor * entry
        return total - self.f


def _refuse_bare_control(
    function: Any, name: str, x: Array, control: Array, points: tuple[int, ...]
) -> None:
    """If a function that has failed works with a control of one dimension as a number."""
    if control.shape[: -len(points)] != (1,):
        return
    try:
        checked(function(x, control[0]), name, _SHAPES[name], x, points, must_be_finite=False)
    except Exception:
        return
    raise ValueError(
        f"{name} gets the control as an array of shape (1, ...), even if there is only one: write "
        "a[0] where it has a."
    )


def jet_units(extents: Array) -> Array:
    """``(6, 1)``: the lengths that give a jet's entries the dimension of a value."""
    width, height = extents
    return np.array([[1, width, height, width**2, width * height, height**2]]).T


def hessian_of(jets: Array) -> Array:
    return jets[[[3, 4], [4, 5]]]


def scaling(invariants: Sequence[Array] | Array, lam: float) -> tuple[Array, Array]:
    """γ, and the ε with which the Cordes condition holds; λ = 0 looks at A alone."""
    trace, square, drift, c = invariants
    if lam > 0:
        c = c / lam
        trace, square = trace + c, square + (drift / (2 * lam) + c * c)
    gamma = trace / (square + 1e-300)
    return gamma, gamma * np.abs(trace) - (2 if lam > 0 else 1)


def undefined(problem: HJBProblem, x: Array, control: Array) -> Array:
    """Where a coefficient is NaN or infinite, for a control at each of the points ``(2, n)``."""
    found = np.zeros(x.shape[1], dtype=bool)
    for name, tensor in _SHAPES.items():
        if callable(given := getattr(problem, name)):
            with np.errstate(all="ignore"):
                raw = called(given, name, read_only(x), read_only(control))
            values = checked(raw, name, tensor, x, x.shape[1:], must_be_finite=False)
            found |= ~np.isfinite(values).all(axis=tuple(range(len(tensor))))
    return found
