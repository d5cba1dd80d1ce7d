"""How far a computed solution is in doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ..controls.pointwise import Linearisation
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import Free
from ..schemes.boundary_discretisation import BoundaryDiscretisation
from ..schemes.free_sides import crossed_point
from .bounds import Bounds, with_room
from .layers import layer_share
from .local_checks import beside_doors, past_obstacle
from .policy_iteration import PolicyIteration
from .upwind_iteration import UpwindIteration

#: The error, relative to the mean of |u|, from which a result is in doubt. A Cordes scheme is
#: known to converge, so a coarse mesh is less of a surprise there.
_DOUBTFUL, _DOUBTFUL_IF_PROVED = 0.05, 0.1
#: The same for how far u passes an obstacle, which is known and not estimated.
_PAST_OBSTACLE = 0.02
#: It must reach that on this share of the domain. A kink or a boundary layer spoils less.
_WIDESPREAD = 0.4
#: The typical error for a misfit of one: over much of the domain, and in a single inner cell.
_PER_MISFIT, _PER_LONE_MISFIT = 0.4, 0.15
#: And for a boundary layer that is left out, over its width times the slope.
_PER_LAYER = 2
#: And for the integral of |F| over space and time.
_PER_SMEARING = 0.17
#: And for the share of the square of u that the stabilisation has taken.
_PER_DISSIPATION = 1.0
_MONOTONE = (
    "The monotone scheme of solve_to_tolerance converges from any start, or says where the value "
    "is infinite."
)


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    error: float  #: a rough estimate, relative to u
    point: Array  #: where it comes from most
    limit: float

    @property
    def severity(self) -> float:
        """Below one, there is nothing to report."""
        return self.error / self.limit

    def findings(self) -> Iterator[Finding]:
        if not self.severity < 1:
            size = f"{self.error:.0%} or more" if self.error < 1 else "more than its size"
            yield Finding(
                "resolution",
                f"The mesh does not resolve the solution, least of all near "
                f"{format_point(self.point)}, and the result may be off by {size}. "
                "Refine the mesh there, or raise the degree."
                + (f" {_MONOTONE}" if self.error > 0.5 else ""),
                AccuracyWarning,
                is_of_resolution=True,
            )


def estimate_error(
    iteration: PolicyIteration, u: Array, bounds: Bounds, shift: float | None = None
) -> ErrorEstimate:
    """A resolved solution keeps its bounds, leaves a small F, and hardly depends on those terms
    of the scheme that could as well be chosen otherwise.

    After a time step, ``shift`` is what to take from c so that it stands for the whole span.
    """
    residual, geometry, means = iteration.residual, iteration.layout.geometry, iteration.cell_means

    def misfits() -> Iterator[Array]:
        for block, best in residual.pairs:
            yield block.scaled_residual(_shifted(best, shift) if shift else best)

    held = iteration.rank_dofs.of(u)
    values, allowed = (
        [block.values(held) for block in residual.blocks],
        with_room(bounds, iteration.boundary),
    )
    sizes, scaled_residual = means(values), means(misfits())
    fields = [
        _PER_MISFIT * scaled_residual,
        means(v - np.clip(v, allowed.lower, allowed.upper) for v in values),
    ]
    for change in iteration.responses(residual.stabilising_terms()) if shift is None else ():
        fields.append(means(block.values(change) for block in residual.blocks))
    # The data's own size keeps a solution that has died away from being in doubt.
    floor = 0.03 * (shift is not None) * bounds.size + 1e-300
    widespread = _widespread(fields, geometry.areas) / (
        np.average(sizes, weights=geometry.areas) + floor
    )
    inner = scaled_residual * _is_inner(iteration)
    lone = _PER_LONE_MISFIT * inner.max() / (sizes.max() + floor)
    worst = (inner if lone > widespread else scaled_residual * geometry.areas).argmax()
    limit = _DOUBTFUL if iteration.scheme.is_upwind else _DOUBTFUL_IF_PROVED
    found = [(max(widespread, lone), geometry.inner_points[:, worst])]
    if isinstance(iteration, UpwindIteration) and iteration.boundary.has_weak_exits:
        share, point = layer_share(iteration)
        found.append((_PER_LAYER * share, point))
    at_vertices = u[iteration.layout.component.tables[0][0]]
    doubts = [ErrorEstimate(*entry, limit) for entry in found]
    doubts.append(ErrorEstimate(*beside_doors(iteration, at_vertices), limit))
    doubts.append(ErrorEstimate(*past_obstacle(iteration, at_vertices), _PAST_OBSTACLE))
    return max(doubts, key=lambda doubt: doubt.severity)


class Smearing:
    """The error that a drift has carried along, over time steps that together take ``span``.

    A solution that has been smeared out looks resolved, so the last step cannot tell. A constant
    is carried exactly, so the error is relative to u's departure from its median.
    """

    def __init__(self, span: float) -> None:
        self._span, self._sizes = span, np.full(2, 1e-300)
        self._sums = np.zeros((2, 1))

    def add(self, iteration: UpwindIteration, step: float, rate: float) -> None:
        """``rate`` is what the step added to c."""
        residual, areas = iteration.residual, iteration.layout.geometry.areas
        sums, means, values = np.zeros((2, len(areas))), np.zeros(len(areas)), list[Array]()
        for block, found in residual.pairs:
            best = _shifted(found, rate - 1 / self._span)
            share = block.share_of_drift(best)
            share *= share * share
            sums[0, block.cells] = block.area * block.means(np.abs(best.value) * share.ravel())
            sums[1, block.cells] = block.means(share) * block.dissipation(residual.at)
            values.append(block.values(residual.at))
            means[block.cells] = block.means(values[-1])
        median, sizes = np.median(iteration.communicator.sum(means)), np.zeros(2)
        for block, v in zip(residual.blocks, values, strict=True):
            departures = np.abs(v - median) + 1e-6 * abs(median)  # rounding is no variation
            sizes += np.vdot(block.dx, departures), np.vdot(block.dx, departures**2)
        self._sums = self._sums + step * sums
        self._sizes = np.maximum(self._sizes, iteration.communicator.sum(sizes))

    def estimate(self, iteration: PolicyIteration) -> ErrorEstimate:
        shares = np.array([_PER_SMEARING, _PER_DISSIPATION]) / self._sizes @ self._sums
        shares = iteration.communicator.sum(shares * _is_inner(iteration))
        point = iteration.layout.geometry.inner_points[:, shares.argmax()]
        return ErrorEstimate(shares.sum(), point, _DOUBTFUL)


def _shifted(best: Linearisation, shift: float) -> Linearisation:
    row = best.continuation.row + np.outer([shift, 0, 0, 0, 0, 0], best.gamma)
    value = best.value if best.stops is None else best.value * ~best.stops
    return replace(best, value=value, row=row, without_obstacle=None)


def _is_inner(iteration: PolicyIteration) -> Array:
    cells = iteration.layout.geometry.cells
    return cells.cell_sums(1 * np.isin(cells.vertices, iteration.boundary.sides.whole.ends)) == 0


def _widespread(fields: Sequence[Array], areas: Array) -> float:
    levels = []
    for field in fields:
        order = np.argsort(-field)
        levels.append(
            field[order[np.searchsorted(np.cumsum(areas[order]), _WIDESPREAD * areas.sum())]]
        )
    return float(np.max(levels))


def advice(boundary: BoundaryDiscretisation, timed: bool = False) -> str:
    """Return what to try after a failure."""
    scheme = boundary.scheme
    if scheme.is_ergodic:
        text = "Check that the process can get from any point to any other, or try a finer mesh."
    elif not scheme.is_upwind:
        text = "Try scheme='upwind' if there is drift, a finer mesh, or a larger max_iterations."
    elif timed:
        text = "Try shorter steps, a finer mesh, or tighter bounds on the controls."
    else:
        text = "Try a finer mesh, or tighter bounds on the controls."
    if (point := crossed_point(boundary.problem, boundary.sides.part(Free))) is not None:
        place = format_point(point)
        text += f" The process can leave by the Free side at {place}, which may need a condition."
    return f"{text} {_MONOTONE}" if scheme.is_upwind else text
