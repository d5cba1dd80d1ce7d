"""The operator F of an Isaacs problem."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ...element.metric import Metric
from ..problems.control_sets import ControlBox, as_array, finer
from ..problems.isaacs import IsaacsProblem, against, against_each, opposing_box
from .boxes import best_in
from .hamiltonian import Hamiltonian
from .pointwise import FOR_ANY_U, Linearisation, Pointwise

#: The minimiser's box is searched for about so many pairs of a point and a control at a time.
_BUDGET = 2**17


class Game(Pointwise):
    """A game's F is the infimum over the minimiser's controls of the maximiser's Hamiltonians.

    An infimum of strongly monotone operators is one too, so the same Newton loop applies.
    """

    def __init__(
        self,
        problem: IsaacsProblem,
        lam: float | None,
        reaction: float,
        metric: Metric,
        extents: ArrayLike,
    ) -> None:
        self.sets = problem.controls, problem.opposing
        self._problem, self._lam, self._metric, self._extents = problem, lam, metric, extents
        self._box = problem.opposing if isinstance(problem.opposing, ControlBox) else None
        members = [against(problem, None, np.size(extents))] if self._box else against_each(problem)
        self._replies = [Hamiltonian(member, lam, reaction, metric, extents) for member in members]

    def check(self, x: Array, jets: Array) -> list[Finding]:
        """Check the searches in boxes against finer ones."""
        if self.is_finite:
            return []
        alpha, beta = (finer(s, x) if isinstance(s, ControlBox) else s for s in self.sets)
        searched = replace(self._problem, controls=alpha, opposing=beta)
        given, found = (
            Game(p, self._lam, 0.0, self._metric, self._extents)(x, jets)
            for p in (self._problem, searched)
        )
        if (gaps := np.abs(found.value - given.value)).max() > 1e-5 * found.sizes(jets).max():
            where = format_point(x[:, gaps.argmax()])
            message = f"The search in a ControlBox needs more samples: see x = {where}."
            return [Finding("search", message)]
        return []

    def _best(self, x: Array, jets: Array, source: Array | None) -> Linearisation:
        if self._box is not None:
            return self._in_box(x, jets, source)
        best = self._replies[0](x, jets, source)
        chosen = np.zeros(x.shape[1], dtype=int)
        for number, reply in enumerate(self._replies[1:], start=1):
            rival = reply(x, jets, source)
            wins = rival.value < best.value
            best = best.where(wins, rival)
            chosen[wins] = number
        return replace(
            best, controls=(*best.controls, as_array(self._problem.opposing)[..., chosen])
        )

    def _in_box(self, x: Array, jets: Array, source: Array | None) -> Linearisation:
        (reply,) = self._replies

        def gain(points: Array | slice, betas: Array) -> Array:
            at = np.arange(x.shape[1])[points]
            shape = betas.shape[1], len(at)
            at = np.broadcast_to(at, shape).ravel()
            betas = np.broadcast_to(betas, (len(betas), *shape)).reshape(len(betas), -1)
            extra = None if source is None else source[at]
            return -reply(np.vstack([x[:, at], betas]), jets[:, at], extra).value.reshape(shape)

        beta, unbounded = best_in(opposing_box(self._problem, x), gain, x.shape[1], _BUDGET)
        best = reply(np.vstack([x, beta]), jets, source)
        return replace(
            best,
            controls=(*best.controls, beta),
            unbounded=np.maximum(best.unbounded, FOR_ANY_U * unbounded),
        )
