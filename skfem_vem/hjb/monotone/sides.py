"""Which condition holds where on the boundary of a grid."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Array, format_point
from ..boundary.naming import conditions_of, named_twice, nothing_named, passes, unknown_name
from ..grids.grid import Grid
from ..problems.conditions import Condition, Periodic
from ..problems.hjb import Problem

#: The image of a periodic side may miss the boundary by this share of the domain.
_MISMATCH = 1e-6


class GridSides:
    """This finds the number of the condition on each facet, ``choice`` ``(nfacets, ncontacts)``."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.grid, self.conditions = grid, conditions_of(problem)
        probes = grid.contacts.probes
        self.choice = np.full(probes.shape[1:], -1)
        #: ``(d, ncontacts)``: what takes each contact of a periodic side to the opposite one.
        self.shifts = np.zeros_like(grid.contacts.normals)
        for number, condition in enumerate(self.conditions):
            if (named := self._named_by(condition)) is None:
                rest = number
                continue
            if (twice := named & (self.choice >= 0)).any():
                place = format_point(probes[:, twice][:, 0])
                raise named_twice(self.conditions, self.choice[twice][0], number, place)
            if not named.any():
                raise nothing_named(self.conditions, number)
            self.choice[named] = number
        self.choice[self.choice < 0] = rest

    def _named_by(self, condition: Condition) -> Array | None:
        if isinstance(condition, Periodic):
            return self._with_images(condition.shift)
        where, contacts = getattr(condition, "where", None), self.grid.contacts
        if where is None:
            return None
        if callable(where):
            return contacts.passing(partial(passes, where))
        return self._with_names([where] if isinstance(where, str) else where)

    def _with_names(self, names: Sequence[str]) -> Array:
        known, named = self.grid.contacts.names, np.zeros(self.choice.shape, dtype=bool)
        for name in names:
            if name not in known:
                raise unknown_name("domain", name, known)
            named |= known[name]
        return named

    def _with_images(self, shift: Array) -> Array:
        """Find the facets that the shift, or its reverse, takes onto a facet that faces them."""
        grid, probes = self.grid, self.grid.contacts.probes
        if len(shift) != grid.dimension:
            raise ValueError(
                f"The shift {shift.tolist()} of a Periodic condition needs one entry for each of "
                f"the domain's {grid.dimension} dimensions."
            )
        extents, normals = grid.extents[:, None], grid.contacts.side_normals[0]
        across = _MISMATCH * extents * normals * extents / np.linalg.norm(normals * extents, axis=0)
        named = np.zeros(self.choice.shape, dtype=bool)
        for way in (shift[:, None], -shift[:, None]):
            ahead, behind = (
                grid.contains((probes + step[:, None]).reshape(len(shift), -1)).reshape(named.shape)
                for step in (way + across, way - across)
            )
            named |= ahead & ~behind
            self.shifts[:, (ahead & ~behind).any(axis=0)] = way
        return named
