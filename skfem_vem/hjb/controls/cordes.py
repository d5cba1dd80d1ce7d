"""The Cordes condition: its check, and the choice of λ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from skfem import CellBasis, Mesh

from ..._arrays import Array, format_point
from ..._stored import Stored
from ..._warnings import Finding
from ...element.metric import EUCLIDEAN, Metric
from ...mesh.core.geometry import Geometry
from ...mesh.padded import geometry_of
from ..problems.coefficients import scaling
from ..problems.hjb import Problem
from .sampling import Sample, sample_points, samples

#: A smaller ε counts as a failure, since on the borderline ε is rounding and its best λ infinite.
_LEAST_MARGIN = 1e-6
#: The invariants are kept if they are at most so many numbers, and else are computed for each λ.
_MOST_KEPT = 2**22


class CordesWarning(UserWarning):
    """The Cordes scheme that was asked for may be wrong: the coefficients fail its condition, or
    the domain is beyond it. The solver goes on; ``scheme="auto"`` avoids both.

    Examples
    --------
    >>> from skfem_vem.hjb import CordesWarning
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", CordesWarning)  # refuse such results
    """


@dataclass(frozen=True, eq=False)
class Cordes(Stored, stored_as="hjb.Cordes"):
    """This report gives the λ in use, the ε that goes with it, and where that ε is attained.

    If no λ gives ε > 0, ``lam`` is 0 and ``epsilon`` is the best that any λ gives.
    """

    lam: float
    epsilon: float
    point: Array
    control: Any

    @property
    def holds(self) -> bool:
        return self.epsilon > 0

    def __repr__(self) -> str:
        control = self.control.tolist() if isinstance(self.control, np.ndarray) else self.control
        verdict = (
            f"{'holds' if self.holds else 'fails'}: λ = {self.lam:.6g}, ε = {self.epsilon:.4g}"
        )
        if not (self.holds or self.lam):
            verdict = "fails: λ = 0 is used, as no λ gives ε > 0"
        return f"The Cordes condition {verdict}, worst at x = {format_point(self.point)}" + (
            "" if control is None else f" for the control {control!r}"
        )


def check_cordes(problem: Problem, mesh: Mesh | CellBasis) -> Cordes:
    """Check the problem's λ, or find the best one, at the quadrature points of a mesh or basis.

    A finite control set is checked in full, a box on a grid that includes its faces.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem, IsaacsProblem or MongeAmpereProblem
        The equation.
    mesh : mesh or Basis
        Gives the points.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import MeshPolygon
    >>> from skfem_vem.hjb import HJBProblem, check_cordes
    >>> check_cordes(HJBProblem(np.eye(2), 1, controls=[None]), MeshPolygon()).epsilon
    1.0
    """
    x = sample_points(geometry_of(getattr(mesh, "mesh", mesh)), cells=None)
    return cordes_at(problem, x, problem.lam, budget=5 * 10**6)


def cordes_at(
    problem: Problem,
    x: Array,
    given: float | None,
    budget: int,
    reaction: float = 0.0,
    metric: Metric = EUCLIDEAN,
) -> Cordes:
    """Check the ``given`` λ or find one. On a box, ``budget`` limits points times controls."""
    sampled = _Invariants(problem, x, budget, reaction, metric)
    if not sampled.has_lower_order:
        report = sampled.worst(0.0)[0]  # for a singular A, its ε is rounding
        return report if report.epsilon > 1e-14 else replace(report, epsilon=min(report.epsilon, 0))
    if given:
        return sampled.worst(given)[0]
    # ε is the least of many functions that each rise and fall once with λ. The best λ for a
    # few of them is checked against all, and the worst joins the few.
    lam = sampled.typical_lam or 1.0
    cases = np.empty((4, 0))
    span = np.log(lam) + np.array([-20, 20])
    best, promised = None, np.inf
    for _ in range(30):
        report, found = sampled.worst(lam)
        best = report if best is None or report.epsilon > best.epsilon else best
        if best.epsilon >= promised - 1e-6 * abs(promised) or promised <= 0:
            break
        cases = np.hstack([cases, found])
        lam, promised = _best_lam(cases, span)
    assert best is not None
    if best.epsilon > _LEAST_MARGIN and given is None and not sampled.has_growth:
        return best
    return Cordes(0.0, min(best.epsilon, 0.0), best.point, best.control)


def _best_lam(cases: Array, span: Array) -> tuple[float, float]:
    def shortfall(log_lam: float) -> float:
        return -scaling(cases, np.exp(log_lam))[1].min()

    # Far from its peak the function is flat to rounding, so a scan comes first.
    scan = np.linspace(span[0], span[1], 81)
    middle = scan[np.argmin([shortfall(s) for s in scan])]
    result = minimize_scalar(
        shortfall, bounds=(middle - 0.5, middle + 0.5), options={"xatol": 1e-9}
    )
    return float(np.exp(result.x)), -float(result.fun)


class _Invariants:
    """This class gives the coefficients' invariants over points and controls."""

    def __init__(
        self, problem: Problem, x: Array, budget: int, reaction: float, metric: Metric
    ) -> None:
        self._metric = metric
        self._problem, self._x, self._budget, self._reaction = problem, x, budget, reaction
        self._kept: list[tuple[Sample, tuple[Array, ...]]] = []
        self.has_lower_order = self.has_growth = False
        self.typical_lam = 0.0
        size = 0
        for case in self._cases():
            trace, square, drift, c = invariants = case[-1]
            self.has_lower_order |= bool(drift.any() or c.any())
            self.has_growth |= bool(c.min() < 0)
            for lower, leading in (abs(c), trace), (drift, square):
                ratios = lower / np.where(leading > 0, leading, np.inf)
                self.typical_lam = max(self.typical_lam, ratios.max())
            size += sum(array.size for array in invariants)
            if size <= _MOST_KEPT:
                self._kept.append(case)
            else:
                self._kept.clear()

    def _cases(self) -> Iterator[tuple[Sample, tuple[Array, ...]]]:
        for sample in samples(self._problem, self._x, self._budget):
            yield sample, sample.coefficients.shifted(self._reaction, None).invariants(self._metric)

    def worst(self, lam: float) -> tuple[Cordes, Array]:
        """Return the report for ``lam``, and the invariants ``(4, n)`` of some worst cases."""
        found = []
        for sample, invariants in self._kept or self._cases():
            epsilon = scaling(invariants, lam)[1]
            i = int(epsilon.argmin())
            case = [array.flat[min(i, array.size - 1)] for array in invariants]
            control = sample.control[..., i] if sample.pointwise else sample.control
            found.append((float(epsilon.flat[i]), self._x[:, sample.points[i]], control, case))
        found.sort(key=lambda entry: entry[0])
        epsilon_, point, control, _ = found[0]
        cases = np.array([entry[-1] for entry in found[:: len(found) // 1000 + 1]]).T
        return Cordes(float(lam), epsilon_, point.copy(), control), cases


def check_cordes_quickly(
    problem: Problem,
    geometry: Geometry,
    lam: float | None,
    reaction: float = 0.0,
    cells: int = 1000,
    metric: Metric = EUCLIDEAN,
) -> Cordes:
    """Do :func:`check_cordes` on a sample of the cells; the solve itself then sees every point."""
    return cordes_at(problem, sample_points(geometry, cells), lam, 100 * cells, reaction, metric)


def failed_condition(cordes: Cordes) -> Finding:
    message = f"{cordes}. Solving anyway; confirm the result with scheme='upwind'."
    return Finding("Cordes condition", message, CordesWarning)
