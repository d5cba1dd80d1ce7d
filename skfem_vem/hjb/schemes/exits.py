"""Boundary values that the upwind scheme imposes weakly."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, dot
from ..controls.godunov import Local, godunov
from ..controls.pointwise import Linearisation
from .edges import PENALTY, EdgeBlock

#: From this Péclet number of the strip on, a layer that the control flees is left out.
_LEAST_PECLET = 0.3


class ExitBlock(EdgeBlock):
    """This imposes u = g in the sense of viscosity solutions."""

    unresolved_layer: Array  #: by how much a layer that is left out would shift u, on each edge

    @cached_property
    def _g(self) -> Array:
        return self._boundary.g(self._s, self.edges).ravel()

    def _with_condition(self, operator: Local, jets: Array, inner: Linearisation) -> Linearisation:
        normals, width, missed = self._normals, self._width, self._g - jets[0]
        bend = self._penalty(operator, jets, missed / width)
        jets[3:] += bend * missed
        outer, t = godunov(operator, jets, normals, missed / width)
        self._row_for_weight = outer.row
        row = outer.row.copy()
        row[0] -= t * dot(row[1:3], normals) / width + (row[3:] * bend).sum(axis=0)
        return replace(outer, row=row)

    def _penalty(self, operator: Local, jets: Array, pull: Array) -> Array:
        """Return the Hessian that Nitsche's penalty adds where g - u is one.

        It is zero where the best control flees the boundary, and the noise gives only a layer that
        is thinner than the strip.
        """
        normals, across = self._normals, self._across
        pulled = np.vstack([jets[:1], jets[1:3] + pull * normals, jets[3:]])
        row = operator(np.arange(len(pull)), pulled).row
        drift = -dot(row[1:3], normals) / self._width
        diffusion = (row[3:] * across).sum(axis=0)
        flees = drift > _LEAST_PECLET * diffusion
        # Such a layer shifts u by about its width times the slope, and at most by its height.
        shifts = flees * diffusion / np.where(flees, drift, 1) * np.hypot(*jets[1:3])
        shifts = np.minimum(shifts, np.abs(pull)) * self._width
        self.unresolved_layer = shifts.reshape(self.dx.shape).mean(axis=1)
        return PENALTY * across * ~flees
