"""The pointwise operator F[u] = sup γ (L u - f), and the control that attains it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..._warnings import Finding
from ...element.metric import EUCLIDEAN, Metric
from ...mesh.core.geometry import Geometry
from ..problems.control_sets import ControlBox
from ..problems.hjb import HJBProblem, sign_of
from ..problems.jets import jet_units
from .box_search import BoxSearch
from .cache import Cache
from .checks import NOTICEABLE_LEAD, check_maximizer, check_search
from .family import OperatorFamily
from .finite import FiniteSearch
from .maximizer import ClosedForm
from .optimiser import Optimiser
from .pointwise import Linearisation, Pointwise


class Hamiltonian(Pointwise):
    """The operator F of an HJB problem leaves the choice of controls to an :class:`Optimiser`.

    The arguments are those of :func:`operator_of`.
    """

    def __init__(
        self,
        problem: HJBProblem,
        lam: float | None,
        reaction: float = 0.0,
        metric: Metric = EUCLIDEAN,
        extents: ArrayLike = (1.0, 1.0),
    ) -> None:
        family = OperatorFamily(problem, lam, reaction, metric, np.asarray(extents))
        self.sets = (problem.controls,)
        self._optimiser = _optimiser_for(family)

    def __call__(self, x: Array, jets: Array, source: Array | None = None) -> Linearisation:
        return self._optimiser(x, jets, source)

    def on_block(
        self, cache: Cache, number: int, x: Array, jets: Array, source: Array | None = None
    ) -> Linearisation:
        return self._optimiser.on_block(cache, number, x, jets, source)

    def controls_among(
        self,
        cache: Cache,
        key: Hashable,
        x: Array,
        points: Array,
        jets: Array,
        negligible: Array,
        last: Array | None,
    ) -> Array:
        """Return the best controls at some of the points ``x``, which will come again with the key.

        A box must be bounded, and a point may occur repeatedly. The best L u - f may be missed by a
        ``negligible`` gain. The ``last`` controls, if any, shorten a search that ends near them.
        """
        return self._optimiser.controls_among(cache, key, x, points, jets, negligible, last)

    def check(self, x: Array, jets: Array) -> list[Finding]:
        """Check a maximizer, or the search in a box, against a finer search."""
        if isinstance(self._optimiser, BoxSearch):
            return check_search(self._optimiser, x, jets)
        if isinstance(self._optimiser, ClosedForm):
            check_maximizer(self._optimiser, x, jets)
        return []


def _optimiser_for(family: OperatorFamily) -> Optimiser:
    if family.problem.maximizer is not None:
        return ClosedForm(family)
    if isinstance(family.problem.controls, ControlBox):
        return BoxSearch(family)
    return FiniteSearch(family)


def maximises_plainly(problem: HJBProblem, geometry: Geometry) -> bool:
    """Tell whether the maximizer is best for L u - f without γ, as far as random jets show."""
    rng, count = np.random.default_rng(0), 120
    x = geometry.inner_points[:, rng.integers(len(geometry.cells), size=count)]
    jets = rng.normal(size=(6, count)) * 10 ** rng.uniform(-2, 2, count)
    jets /= jet_units(geometry.extents)
    given = Hamiltonian(problem, None)(x, jets)
    found = Hamiltonian(replace(problem, maximizer=None), None)(x, jets)
    beaten = sign_of(problem) * (found.value - given.value) > NOTICEABLE_LEAD * found.sizes(jets)
    return not (beaten & (given.unbounded + found.unbounded == 0)).any()
