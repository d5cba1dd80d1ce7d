"""The error that a drift carries along over many time steps.

A solution that has been smeared out looks resolved, so the last step cannot tell. A constant is
carried exactly, so the error is relative to u's departure from its median.
"""

import numpy as np

from ..._arrays import Array
from .error_estimate import LIMIT, ErrorEstimate, inner_cells, shifted
from .policy_iteration import PolicyIteration
from .upwind_iteration import UpwindIteration

#: These are typical errors for the integral of |F| over space and time, and for the share of the
#: square of u that the stabilisation has taken.
_PER_RESIDUAL, _PER_DISSIPATION = 0.17, 1.0


class Smearing:
    """This sums that error over steps that together take ``span``."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._sums = np.zeros((2, 1))  #: of |F| and of the dissipation, on each cell
        self._sizes = np.full(2, 1e-300)  #: the largest integrals of the departure and its square

    def add(self, iteration: UpwindIteration, step: float, rate: float) -> None:
        """Add the latest step, which has this length and has added ``rate`` to c."""
        residual, count = iteration.residual, len(iteration.layout.geometry.cells)
        sums, means = np.zeros((2, count)), np.zeros(count)
        values: list[Array] = []
        for block, found in residual.pairs:
            best = shifted(found, rate - 1 / self._span)
            share = block.share_of_drift(best)
            share *= share * share  # Diffusion averages the residual out within a cell.
            sums[0, block.cells] = block.area * block.means(np.abs(best.value) * share.ravel())
            sums[1, block.cells] = block.means(share) * block.dissipation(residual.at)
            values.append(block.values(residual.at))
            means[block.cells] = block.means(values[-1])
        median, sizes = np.median(iteration.communicator.sum(means)), np.zeros(2)
        for block, v in zip(residual.blocks, values, strict=True):
            departures = np.abs(v - median) + 1e-6 * abs(median)  # Rounding is no variation.
            sizes += np.vdot(block.dx, departures), np.vdot(block.dx, departures**2)
        self._sums = self._sums + step * sums
        self._sizes = np.maximum(self._sizes, iteration.communicator.sum(sizes))

    def estimate(self, iteration: PolicyIteration) -> ErrorEstimate:
        shares = np.array([_PER_RESIDUAL, _PER_DISSIPATION]) / self._sizes @ self._sums
        shares = iteration.communicator.sum(shares * inner_cells(iteration))
        point = iteration.layout.geometry.inner_points[:, shares.argmax()]
        return ErrorEstimate(shares.sum(), point, LIMIT)
