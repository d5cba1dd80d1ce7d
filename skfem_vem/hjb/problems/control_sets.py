"""The sets from which a control is chosen."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..._stored import Stored
from ..._warnings import warn

_SAMPLES = {1: 32, 2: 10, 3: 6}


class ControlBox(Stored, stored_as="hjb.ControlBox"):
    """The controls a with ``lower ≤ a ≤ upper``, in m = 1 to 3 dimensions.

    They reach the callbacks as an array ``(m, ...)``.

    Parameters
    ----------
    lower, upper : number or (m,)
        The bounds.
    periodic : bool or (m,)
        Marks the axes, such as angles, whose two ends are the same control.
    samples : int or (m,), optional
        The points along each axis from which the search for the best control starts. Raise
        it if the coefficients have features narrower than that grid.

    Examples
    --------
    >>> from skfem_vem.hjb import ControlBox
    >>> ControlBox([0, 0], [1, 360], periodic=[False, True])
    ControlBox([0.0, 0.0], [1.0, 360.0], periodic=[False, True])
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        periodic: ArrayLike = False,
        samples: ArrayLike | None = None,
    ) -> None:
        self.lower: Array = np.array(lower, dtype=float, ndmin=1)
        self.upper: Array = np.array(upper, dtype=float, ndmin=1)
        if self.lower.shape != self.upper.shape or self.lower.shape not in ((1,), (2,), (3,)):
            raise ValueError(
                "A ControlBox needs lower and upper bounds of one length, from 1 to 3; got "
                f"{lower!r} and {upper!r}."
            )
        if not np.isfinite([self.lower, self.upper]).all():
            raise ValueError(f"The control set must be bounded; got {lower!r} and {upper!r}.")
        if (self.lower > self.upper).any():
            raise ValueError(f"The control set is empty: {lower!r} exceeds {upper!r}.")
        m = len(self.lower)
        if np.shape(periodic) not in ((), (m,)) or np.asarray(periodic).dtype != bool:
            raise ValueError(f"periodic must be True, False or {m} of those, not {periodic!r}.")
        self.periodic: Array = np.broadcast_to(periodic, m)
        given = np.asarray(_SAMPLES[m] if samples is None else samples)
        if given.shape not in ((), (m,)) or given.dtype.kind != "i" or given.min() < 2:
            raise ValueError(f"samples must be one or {m} integers above 1, not {samples!r}.")
        self.samples: Array = np.where(self.lower < self.upper, given, 1)

    def __repr__(self) -> str:
        periodic = f", periodic={self.periodic.tolist()}" if self.periodic.any() else ""
        return f"ControlBox({self.lower.tolist()}, {self.upper.tolist()}{periodic})"


#: A :class:`ControlBox`, or a sequence of anything.
Controls = Any
#: What a problem keeps of the ``controls`` that it was given.
ControlSet = ControlBox | tuple[Any, ...]


def finer(box: ControlBox) -> ControlBox:
    return ControlBox(box.lower, box.upper, box.periodic, 2 * box.samples + 1)


def controls_at(box: ControlBox, fractions: Array) -> Array:
    """The controls at ``fractions`` ``(m, ...)`` of the axes."""
    controls = np.empty_like(fractions)
    for i, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
        s = fractions[i] - np.floor(fractions[i]) if box.periodic[i] else fractions[i]
        controls[i] = np.minimum(lower + (upper - lower) * s, upper)
    return controls


def sample_grid(box: ControlBox, ends: bool) -> Array:
    """Fractions ``(m, npoints)``: a grid that reaches the ends, or the centres of its cells."""
    axes = [np.linspace(0, 1, n + 1) if ends else (np.arange(n) + 0.5) / n for n in box.samples]
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))


def as_array(items: Sequence[Any]) -> Array:
    """The items of a finite control set along a last axis; as objects unless they are alike."""
    try:
        array = np.array(items)
        if array.dtype.kind in "biuf" or all(isinstance(item, str) for item in items):
            return np.moveaxis(array, 0, -1)
    except ValueError:
        pass
    return np.fromiter(items, dtype=object, count=len(items))


def control_set(given: object, name: str) -> ControlSet:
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
