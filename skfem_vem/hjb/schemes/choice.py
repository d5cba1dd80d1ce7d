"""The scheme for a problem: its metric, its λ and its test function."""

from ...element.metric import EUCLIDEAN, Metric
from ...mesh.core.geometry import Geometry
from ..controls.cordes import Cordes, check_cordes_quickly
from ..controls.operators import as_hjb_problems
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem
from .metric import metric_of
from .scheme import Scheme

#: Of a metric that stretches one axis five times as much as the other.
_MOST_TRACE = 5 + 1 / 5


def choose_scheme(
    name: str,
    problem: Problem,
    geometry: Geometry,
    reaction: float = 0.0,
    cells: int = 1000,
) -> tuple[Scheme, Cordes]:
    """``reaction`` is added to c, and about that many ``cells`` are looked at."""
    as_hjb_problems(problem)  # refuses anything else

    def within(metric: Metric, lam: float | None) -> tuple[Scheme, Cordes]:
        # The A of a Monge–Ampère problem is bounded in the scheme's metric, whichever that is.
        axes = EUCLIDEAN if isinstance(problem, MongeAmpereProblem) else metric
        cordes = check_cordes_quickly(problem, geometry, lam, reaction, cells, axes)
        return Scheme(name, cordes.lam, metric, max(cordes.epsilon, 0.0)), cordes

    given = None if reaction else problem.lam
    metric = EUCLIDEAN if name == "published" else metric_of(problem, geometry)
    if metric == EUCLIDEAN:
        return within(metric, given)
    # A given λ refers to the given axes. It means nothing if their units are far apart.
    if (
        given
        and metric.xx + metric.yy < _MOST_TRACE
        and (stated := within(EUCLIDEAN, given))[1].lam
    ):
        return stated
    own = within(metric, None if given else given)
    if not own[1].holds and (stated := within(EUCLIDEAN, given))[1].holds:
        return stated
    return own
