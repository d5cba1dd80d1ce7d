"""Artificial diffusion for the fronts of a time-dependent solution with controls.

A jump that moves overshoots. Controls steer into the overshoot, and so spread a value that the
solution never has. Only a jump in the data makes a front, so other problems get none.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ...assembly.boundary import Boundary
from ...solvers.communicator import Communicator
from ..problems.hjb import Problem, sign_of
from ..problems.isaacs import IsaacsProblem
from ..schemes.rates import rates
from ..schemes.upwind import UpwindResidual
from .bounds import Bounds

#: This is the artificial diffusion of a first-order scheme, over the drift's rate.
_MOST_VISCOSITY = 0.5
#: A cell gets all of it from a misfit of this share of u's range on.
_SHARP = 0.015
#: It loses no more than this share in a step.
_FADING = 0.3
#: A jump below this share of u's range needs none, and one of twice that needs all.
_LEAST_JUMP = 0.08


def jump_of(start: Callable[[Array], Array], problem: Problem, boundary: Boundary) -> float:
    """Return the largest jump within the starting value, or from it to a preferred g."""
    geometry, middle = boundary.geometry, np.array([0.5])
    jump = 0.0
    if len(boundary.facets):
        gaps = boundary.g(middle)[:, 0] - start(geometry.p[:, boundary.ends].mean(axis=1))
        gains = np.abs(gaps) if isinstance(problem, IsaacsProblem) else sign_of(problem) * gaps
        jump = gains.max(initial=0)
    inner = geometry.cells.facet_cells[1] >= 0
    middles = geometry.p[:, geometry.cells.facets[:, inner]].mean(axis=1)
    for cells in geometry.cells.facet_cells[:, inner]:
        near = geometry.inner_points[:, cells]
        jump = max(jump, _sharpest_change(start, near, middles + 1e-6 * (middles - near)))
    return float(jump)


def _sharpest_change(function: Callable[[Array], Array], near: Array, far: Array) -> float:
    """Return the largest change over a sixteenth of a segment between these points."""
    x = near[..., None] + (far - near)[..., None] * np.linspace(0, 1, 17)
    return np.abs(np.diff(function(x.reshape(2, -1)).reshape(-1, 17))).max(initial=0)


def adapt_viscosity(residual: UpwindResidual, jump: float, communicator: Communicator) -> bool:
    """Suit the artificial diffusion to the iterate, and tell whether it rose by much."""
    values = [block.values(residual.at) for block in residual.blocks]
    bounds = Bounds.of(values).over_all_ranks(communicator)
    spread = bounds.upper - bounds.lower + 1e-300
    most, lacking = _MOST_VISCOSITY * np.clip(jump / spread / _LEAST_JUMP - 1, 0, 1), 0.0
    for block, best in residual.pairs:
        diffusion, drift, _ = rates(best.row.reshape(6, *block.dx.shape), block.gauge)
        scaled_residual = (
            np.abs(best.value).reshape(drift.shape) * drift / ((drift + diffusion) ** 2 + 1e-300)
        )
        needed = most * np.minimum(1, block.means(scaled_residual) / (_SHARP * spread)) ** 2
        lacking = max(lacking, (needed - 2 * block.viscosity).max())
        block.viscosity = np.maximum(needed, (1 - _FADING) * block.viscosity)
    return max(communicator.gathered(lacking)) > 0.3 * _MOST_VISCOSITY
