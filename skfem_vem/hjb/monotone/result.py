"""What a solve on one grid gives."""

from __future__ import annotations

from dataclasses import dataclass

from ..._arrays import Array
from ..grids.grid import Grid
from .chain import Chain, Policy
from .cutoff import Cutoff, is_reached
from .policy_iteration import PolicyIteration
from .time_steps import StepCheck, TimeGrid


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A snapshot has the values and the policy at one time."""

    chain: Chain
    policy: Policy
    u: Array
    duration: float  #: since the one before; infinite for a stationary problem


@dataclass(frozen=True, eq=False)
class GridResult:
    """A result has the values on one grid, with what is needed to judge their error."""

    u: Array
    last: PolicyIteration
    cutoff: Cutoff
    snapshots: list[Snapshot]
    #: For each box that was cut, the largest share of its reach in use ``(m, N)``.
    usage: dict[str, Array]
    #: At each node, what the time steps, the added discount and the bounds may have changed.
    other_errors: Array
    #: The coarsest time steps that were used. They may be more than were given, and have changed u.
    steps: TimeGrid | None = None
    change_by_steps: Array | float = 0.0
    check: StepCheck | None = None

    @property
    def grid(self) -> Grid:
        return self.last.system.chain.grid

    @property
    def used(self) -> dict[str, Array]:
        return {name: shares.max(axis=1) for name, shares in self.usage.items()}

    @property
    def reaches_bounds(self) -> bool:
        return any(is_reached(used).any() for used in self.used.values())
