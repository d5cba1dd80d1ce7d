"""The best of a finite set of controls."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array
from ..problems.coefficients import Coefficients
from .pointwise import Linearisation

#: A later control must be better by more than rounding, so that ties always fall the same way.
_TIE = 1e-14

#: Adds what a time step adds, and gives γ and ε too.
Scaled = Callable[[Coefficients], tuple[Coefficients, Array, Array]]


def stacked(each: Sequence[Coefficients]) -> Coefficients:
    """Those of several controls, with the shapes ``(ncontrols, npoints or 1)``."""

    def stack(arrays: Sequence[Array]) -> Array:
        return np.array(np.broadcast_arrays(*(np.reshape(array, -1) for array in arrays)))

    *A, b, c, f = zip(*(one.arrays for one in each), strict=True)
    drift = (
        stack([entry for one in b for entry in one])
        .reshape(len(each), len(b[0]), -1)
        .swapaxes(0, 1)
    )
    return Coefficients(tuple(map(stack, A)), drift, stack(c), stack(f))


def best_of(
    groups: Iterable[Coefficients], scaled: Scaled, jets: Array, sign: int, size: Array | None
) -> Linearisation:
    """The controls are numbers, counted through all :func:`stacked` ``groups``.

    Rounding is relative to ``size``, or else to the terms of F.
    """
    best, before = None, 0
    for group in groups:
        coefficients, gamma, epsilon = scaled(group)
        gains = sign * gamma * coefficients.defect(jets)
        slack = _TIE * (_size(coefficients, jets) if size is None else size)
        chosen = (gains >= gains.max(axis=0) - slack).argmax(axis=0)
        gamma, epsilon, value, *row = _picked((gamma, epsilon, gains, *coefficients.row), chosen)
        rival = Linearisation(
            sign * value, gamma * np.array(row), gamma, epsilon, (before + chosen,), 0 * chosen
        )
        best = rival if best is None else best.where(value > sign * best.value + slack, rival)
        before += len(gains)
    assert best is not None
    return best


def _size(coefficients: Coefficients, jets: Array) -> Any:
    pairs = zip(coefficients.row, jets, strict=True)
    return sum(np.abs(factor).max(axis=0) * np.abs(entry) for factor, entry in pairs)


def _picked(arrays: Sequence[Array], chosen: Array) -> list[Array]:
    flat = chosen * len(chosen) + np.arange(len(chosen))
    return [
        array.take(flat if array.shape[-1] > 1 else chosen if array.size > 1 else 0 * chosen)
        for array in arrays
    ]
