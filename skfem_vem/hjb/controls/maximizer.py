"""A user's closed form for the best control."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from ..._arrays import Array, with_nans
from ..._callbacks import read_only
from ..problems.coefficients import undefined
from ..problems.control_sets import ControlBox
from ..problems.evaluated_box import bounds_at
from ..problems.hjb import HJBProblem
from ..problems.jets import dimension_of, gradient_of, hessian_of, upper_triangle

#: By this share the slope of a tamed function changes across the domain.
_BEND = 0.02


def closed_form(
    problem: HJBProblem, x: Array, jets: Array, is_wary: bool = True
) -> tuple[Array, Array]:
    """The controls ``(..., n)``, and the points at which the maximizer gave no finite one.

    A formula such as u'^(-1/2) need only suit the solution, not every iterate. Where it fails,
    the control for some plain function stands in. If ``is_wary``, a control also fails if a
    coefficient is not finite for it, as log c is for c = 1/u'.
    """

    def failures(some: Array) -> Array:
        found = _failures(control[..., some])
        if is_wary and (rest := some[~found]).size:
            found[~found] = undefined(problem, x[:, rest], control[..., rest])
        return some[found]

    control, failed = _called(problem, x, jets), np.zeros(x.shape[1], dtype=bool)
    failed[left := failures(np.arange(x.shape[1]))] = True
    for plain in _plain_jets(dimension_of(jets)):
        if not left.size:
            break
        control[..., left] = _called(problem, x[:, left], plain[:, None].repeat(len(left), axis=1))
        left = failures(left)
    return control, failed


@cache
def _plain_jets(dimension: int) -> list[Array]:
    identity = np.eye(dimension)[np.triu_indices(dimension)]
    signs = product([1.0, -1.0], repeat=dimension + 2)
    return [np.array([*lower_order, *(-bend * identity)]) for *lower_order, bend in signs]


def _failures(control: Array) -> Array:
    if control.dtype.kind != "f":
        return np.zeros(control.shape[-1], dtype=bool)
    return np.logical_not(np.isfinite(control).reshape(-1, control.shape[-1]).all(axis=0))


def _called(problem: HJBProblem, x: Array, jets: Array) -> Array:
    assert problem.maximizer is not None
    jets = read_only(jets)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        given = problem.maximizer(read_only(x), jets[0], gradient_of(jets), hessian_of(jets))
    control = np.array(
        np.broadcast_arrays(*map(with_nans, given))
        if isinstance(given, list | tuple)
        else with_nans(given)
    )
    control = control.astype(float) if control.dtype.kind == "f" else control
    box, lead = problem.controls, control.shape[:-1]
    if isinstance(box, ControlBox):
        lead = (len(bounds_at(box.lower, box.upper, x)[0]),)
    if lead == (1,) and control.ndim == 1:
        control = control[None]
    if control.shape != lead + x.shape[1:]:
        raise ValueError(
            f"The maximizer must give one control for each point, an array of shape "
            f"{lead + x.shape[1:]}, but gave {control.shape}."
        )
    return control


def tamed(jets: Array, sign: int, extents: Array) -> Iterator[Array]:
    """Like jets that are slightly concave, or convex for a negative ``sign``; then monotone too.

    Their controls have much diffusion, as those for a Hessian of the wrong sign would.
    """
    gradient = gradient_of(jets)
    shape = [extents[i] ** -2 if i == j else 0 for i, j in upper_triangle(len(extents))]
    hessian = -sign * _BEND * np.outer(shape, extents @ np.abs(gradient))
    for slopes in (gradient, np.abs(gradient), -np.abs(gradient)):
        yield np.vstack([jets[:1], slopes, hessian])
    # An iterate that has diverged may ask for a control beyond the reach of any search.
    yield 1e-9 * np.vstack([jets[:1], gradient, hessian])
