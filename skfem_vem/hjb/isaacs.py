"""Isaacs equations: two players, one who maximises and one who minimises."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, format_point
from .._callbacks import Callback
from .._warnings import warn
from .controls import ControlBox, as_array
from .hamiltonian import Hamiltonian, Linearisation, Pointwise, chunks
from .problem import HJBProblem, Problem, control_set
from .search import maximise


@dataclass(frozen=True, eq=False)
class IsaacsProblem(Problem):
    """inf over β of sup over α of (A : D²u + b · ∇u - c u - f) = 0, and u = g on the boundary.

    The coefficients are functions of ``(x, α, β)`` or constants. α is from ``controls`` and β
    from ``opposing``; each is a finite sequence or a :class:`ControlBox`, for β of one
    dimension. The rest is as in :class:`HJBProblem`.
    """

    A: Callback
    f: Callback
    b: Callback = None
    c: Callback = None
    g: Callback = None
    controls: Any = None
    opposing: Any = None
    lam: float | None = None

    def __post_init__(self) -> None:
        for name in ("controls", "opposing"):
            object.__setattr__(self, name, control_set(getattr(self, name), name))
        if isinstance(self.opposing, ControlBox) and (self.opposing.samples > 1).sum() > 1:
            raise ValueError(
                "A ControlBox for opposing must have one dimension: the supremum over α has "
                "ridges, along which a search would stall. List the controls instead."
            )
        self._against(None)

    def _against(self, beta: Any) -> HJBProblem:
        """The maximiser's problem. A β from a box travels with the points, as extra rows of x."""

        def fixed(given: Callback) -> Callback:
            if not callable(given):
                return given
            if not isinstance(self.opposing, ControlBox):
                return lambda x, alpha: given(x, alpha, beta)
            if beta is None:
                return lambda x, alpha: given(x[:2], alpha, x[2:])
            return lambda x, alpha: given(x, alpha, np.multiply.outer(beta, np.ones(x.shape[1:])))

        A, f, b, c = map(fixed, (self.A, self.f, self.b, self.c))
        return HJBProblem(A, f, b, c, self.g, self.controls, self.lam)

    def _members(self) -> list[HJBProblem]:
        betas = self.opposing
        if isinstance(betas, ControlBox):
            betas = betas._at(betas._grid(ends=True)).T
        return [self._against(beta) for beta in betas]

    def _hamiltonian(self, lam: float | None, reaction: float = 0.0) -> Pointwise:
        return _Game(self, lam, reaction)


class _Game(Pointwise):
    """An infimum of strongly monotone operators is one too, so the same Newton loop applies."""

    def __init__(self, problem: IsaacsProblem, lam: float | None, reaction: float) -> None:
        self.sets = problem.controls, problem.opposing
        self._problem, self._lam = problem, lam
        self._box = problem.opposing if isinstance(problem.opposing, ControlBox) else None
        members = [problem._against(None)] if self._box else problem._members()
        self._replies = [Hamiltonian(member, lam, reaction) for member in members]

    def review(self, x: Array, jets: Array) -> None:
        """Check the searches in boxes against finer ones."""
        if self.is_finite:
            return
        alpha, beta = (s._finer() if isinstance(s, ControlBox) else s for s in self.sets)
        finer = replace(self._problem, controls=alpha, opposing=beta)
        given, found = (_Game(p, self._lam, 0.0)(x, jets) for p in (self._problem, finer))
        if (gaps := np.abs(found.value - given.value)).max() > 1e-5 * found.size(jets):
            where = format_point(x[:, gaps.argmax()])
            warn(f"The search in a ControlBox needs more samples: see x = {where}.")

    def _best(self, x: Array, jets: Array, source: Array | None) -> Linearisation:
        if self._box is not None:
            return self._in_box(self._box, x, jets, source)
        best, chosen = self._replies[0](x, jets, source), np.zeros(x.shape[1], dtype=int)
        for number, reply in enumerate(self._replies[1:], start=1):
            rival = reply(x, jets, source)
            wins = rival.value < best.value
            best, chosen[wins] = best.where(wins, rival), number
        return replace(best, controls=(*best.controls, as_array(self.sets[1])[..., chosen]))

    def _in_box(
        self, box: ControlBox, x: Array, jets: Array, source: Array | None
    ) -> Linearisation:
        (reply,), beta = self._replies, np.empty((len(box.lower), x.shape[1]))
        for some in chunks(x.shape[1], 2**17 // box.samples.prod() + 1):

            def objective(points: Array | slice, fractions: Array, some: slice = some) -> Array:
                at = np.arange(x.shape[1])[some][points]
                shape = fractions.shape[1], len(at)
                at = np.broadcast_to(at, shape).ravel()
                betas = np.broadcast_to(box._at(fractions), (len(beta), *shape)).reshape(
                    len(beta), -1
                )
                extra = None if source is None else source[at]
                return -reply(np.vstack([x[:, at], betas]), jets[:, at], extra).value.reshape(shape)

            beta[:, some] = box._at(maximise(objective, box))
        best = reply(np.vstack([x, beta]), jets, source)
        return replace(best, controls=(*best.controls, beta))
