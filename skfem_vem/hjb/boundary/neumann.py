"""The data of a Neumann condition at some points."""

import numpy as np

from ..._arrays import Array, format_point
from ..._callbacks import evaluate
from ..._warnings import Finding
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import ExactFlux, Neumann

#: A direction counts as tangent if the sine of its angle with the boundary is below this.
LEAST_CROSSING = 1e-3
#: A corner traps the process if a push by one side, and the other's answer, leave this share.
TRAPPING = 0.999


def neumann_data(condition: Neumann, x: Array, normals: Array) -> Array:
    """Return the absorption, the d entries of the direction, and the flux."""
    absorption = evaluate(
        0 if condition.absorption is None else condition.absorption, "absorption", (), x
    )
    given, flux = condition.direction, condition.flux
    direction = normals if given is None else evaluate(given, "direction", (len(x),), x)
    if isinstance(flux, ExactFlux):
        flux = absorption * flux.value(x) + (direction * flux.gradient(x)).sum(axis=0)
    else:
        first = x.reshape(len(x), -1)[:, :1]
        if callable(flux) and condition.where is None and np.asarray(flux(first)).dtype == bool:
            raise TypeError(
                "The flux comes first, but gave True or False. Write Neumann(where=...)."
            )
        flux = evaluate(0 if flux is None else flux, "flux", (), x)
    if np.iscomplexobj(data := np.array([absorption, *direction, flux])):
        raise ValueError("The flux, direction and absorption of a Neumann condition must be real.")
    return data


def trapping_corner(corner: Array) -> Finding:
    return Finding(
        "trapping corner",
        f"At the corner {format_point(corner)} the directions of reflection push the process into "
        "each other's wall, so it cannot get away, and the problem may have no solution.",
        AccuracyWarning,
    )


def tangent_direction(point: Array) -> ValueError:
    return ValueError(
        "The direction of a Neumann condition is tangent to the boundary near "
        f"{format_point(point)}. It must cross it."
    )
