"""The scheme for a problem: which one, its metric, its λ and its test function."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...element.metric import EUCLIDEAN, Metric
from ...element.shape import mesh_metric
from ...mesh.core.geometry import Geometry
from ..controls.cordes import Cordes, check_cordes_quickly
from ..controls.operators import as_hjb_problems, require_problem
from ..controls.sampling import samples
from ..problems.coefficients import SingularDiffusion
from ..problems.conditions import Free, Neumann, StateConstraint
from ..problems.control_sets import is_unbounded
from ..problems.hjb import Problem, has_condition
from ..problems.isaacs import is_stopping_game
from ..problems.monge_ampere import MongeAmpereProblem
from .metric import metric_of, spread_points
from .rates import domain_gauge, total_rate
from .scheme import Scheme

_NAMES = "auto", "upwind", "diagonal", "published"
#: A given λ is used only if the metric's trace is below this, which is that of a metric that
#: stretches one axis five times as much as the other.
_MOST_TRACE = 5 + 1 / 5
#: With a smaller ε, or with thinner cells in its metric, a Cordes scheme is the less accurate.
_LEAST_EPSILON = 1e-3
_MOST_ASPECT = 300
#: The upwind scheme's least rate is this share of the lower quartile of the sampled rates.
_LEAST_RATE = 0.3


def choose_scheme(
    name: str, problem: Problem, geometry: Geometry, reaction: float = 0.0, cells: int = 1000
) -> tuple[Scheme, Cordes]:
    """Return the scheme that a name asks for, and the result of checking the Cordes condition.

    ``reaction`` is added to c, and the check samples about so many ``cells``.
    """
    if name not in _NAMES:
        raise ValueError(f"scheme must be one of {', '.join(map(repr, _NAMES))}, not {name!r}.")
    require_problem(problem)
    if is_stopping_game(problem):
        raise ValueError(
            "The elements do not solve a game with an obstacle. Use solve_to_tolerance, which "
            "takes the monotone scheme for it."
        )
    is_determinant = isinstance(problem, MongeAmpereProblem)
    if is_determinant and name == "upwind":
        raise ValueError("A MongeAmpereProblem has no drift, and needs a Cordes scheme.")

    asks_for_cordes = name in ("diagonal", "published")
    if has_condition(problem, Free, StateConstraint) and asks_for_cordes:
        raise ValueError(
            f"The scheme {name!r} cannot do without a condition on u, as Free and StateConstraint "
            "would have it. Use scheme='upwind' or 'auto'."
        )

    @cache
    def check_in(axes: Metric, lam: float | None) -> Cordes:
        return check_cordes_quickly(problem, geometry, lam, reaction, cells, axes)

    def check(metric: Metric, lam: float | None) -> Cordes:
        # The A of a Monge–Ampère problem is bounded in the scheme's metric, whichever that is.
        return check_in(EUCLIDEAN if is_determinant else metric, lam)

    given = None if reaction else problem.lam
    try:
        metric = metric_of(problem, geometry)
    except SingularDiffusion:
        if asks_for_cordes:
            raise
        return upwind_scheme(problem, geometry), check(EUCLIDEAN, given)
    metric, cordes = _coordinates(EUCLIDEAN if name == "published" else metric, given, check)
    if name == "auto":
        is_suited = is_determinant or _suits_cordes(problem, geometry, metric, cordes)
        name = "diagonal" if is_suited else "upwind"
    if name == "upwind":
        return upwind_scheme(problem, geometry), cordes
    return Scheme(name, cordes.lam, metric, max(cordes.epsilon, 0.0)), cordes


def upwind_scheme(problem: Problem, geometry: Geometry) -> Scheme:
    found, gauge = [], domain_gauge(geometry)
    for sample in samples(problem, spread_points(geometry), 2**14):
        found.append(
            np.broadcast_to(total_rate(sample.coefficients.row, gauge), sample.points.shape)
        )
    rates = np.concatenate(found)
    least = _LEAST_RATE * np.quantile(rates[rates > 0], 0.25) if rates.any() else 1.0
    return Scheme("upwind", 0.0, mesh_metric(geometry), least_rate=float(least))


def _coordinates(
    metric: Metric, given: float | None, check: Callable[[Metric, float | None], Cordes]
) -> tuple[Metric, Cordes]:
    """Return the problem's own metric, or the Euclidean one if that is better, with its check."""
    if metric == EUCLIDEAN:
        return metric, check(metric, given)
    # A given λ refers to the given axes. It means nothing if their units are far apart.
    if given and metric.xx + metric.yy < _MOST_TRACE and check(EUCLIDEAN, given).lam:
        return EUCLIDEAN, check(EUCLIDEAN, given)
    own = check(metric, None if given else given)
    if not own.holds and check(EUCLIDEAN, given).holds:
        return EUCLIDEAN, check(EUCLIDEAN, given)
    return metric, own


def _suits_cordes(problem: Problem, geometry: Geometry, metric: Metric, cordes: Cordes) -> bool:
    """Tell whether the proof for the Cordes scheme covers the problem, with some margin."""
    if has_condition(problem, Free, StateConstraint, Neumann):
        return False
    x = spread_points(geometry)
    sets = as_hjb_problems(problem)[0].controls, getattr(problem, "opposing", None)
    aspect = np.linalg.norm(metric.coordinates(np.diag(geometry.units)), 2) ** 2
    bounded = not any(is_unbounded(controls, x) for controls in sets)
    return bounded and cordes.epsilon >= _LEAST_EPSILON and aspect <= _MOST_ASPECT
