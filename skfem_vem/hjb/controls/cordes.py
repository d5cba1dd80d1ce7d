"""The Cordes condition: its check, and the choice of λ."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from skfem import CellBasis, Mesh

from ..._arrays import Array, format_point
from ..._stored import Stored
from ..._warnings import warn
from ...mesh.core.geometry import Geometry
from ...mesh.padded import geometry_of
from ..problems.coefficients import Coefficients, scaling
from ..problems.control_sets import ControlBox, controls_at, sample_grid
from ..problems.hjb import HJBProblem, Problem
from .hamiltonian import Hamiltonian
from .operators import as_hjb_problems
from .pointwise import chunks

#: On the borderline, ε is rounding and its best λ is infinite.
_LEAST_MARGIN = 1e-6


class CordesWarning(UserWarning):
    """The theory does not cover the problem: its coefficients fail the Cordes condition, or its
    domain is not convex. The solver goes on, and a convergence study should confirm the result.

    Examples
    --------
    >>> from skfem_vem.hjb import CordesWarning
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", CordesWarning)  # refuse such results
    """


@dataclass(frozen=True, eq=False)
class Cordes(Stored, stored_as="hjb.Cordes"):
    """The λ in use, the ε that goes with it, and where that ε is attained.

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
    problem : HJBProblem, IsaacsProblem or MongeAmpereProblem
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


def sample_points(geometry: Geometry, cells: int | None) -> Array:
    """Quadrature points in about that many ``cells`` or in all, and a point in each other one."""
    count = len(geometry.cells)
    chosen = None if cells is None or cells >= count else np.arange(cells) * count // cells
    points = [(b.quadrature(4)[0] + b.origin).reshape(2, -1) for _, b in geometry.batches(chosen)]
    return np.hstack(points if chosen is None else [*points, geometry.inner_points])


def cordes_at(
    problem: Problem, x: Array, given: float | None, budget: int, reaction: float = 0.0
) -> Cordes:
    """Check the ``given`` λ or find one. On a box, ``budget`` limits points times controls."""
    sampled = _Invariants(problem, x, budget, reaction)
    if not sampled.has_lower_order:
        return sampled.worst(0.0)[0]
    if given:
        return sampled.worst(given)[0]
    # ε is the least of many functions that each rise and fall once with λ. The best λ for a
    # few of them is checked against all, and the worst joins the few.
    lam, cases = sampled.typical_lam, np.empty((4, 0))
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
    """The invariants of the coefficients over points and controls; kept if they are few."""

    def __init__(self, problem: Problem, x: Array, budget: int, reaction: float) -> None:
        self._problem, self._x, self._budget, self._reaction = problem, x, budget, reaction
        kept: list[tuple[Array, Any, bool, tuple[Array, ...]]] | None = []
        size, self.has_lower_order, self.has_growth, self.typical_lam = 0, False, False, 0.0
        for case in self._cases():
            trace, square, drift, c = invariants = case[-1]
            self.has_lower_order |= bool(drift.any() or c.any())
            self.has_growth |= bool(c.min() < 0)
            self.typical_lam = max(self.typical_lam, (abs(c) / trace).max(), (drift / square).max())
            size += sum(array.size for array in invariants)
            kept = None if kept is None or size > 2**22 else kept
            if kept is not None:
                kept.append(case)
        self._kept = kept

    def _cases(self) -> Iterator[tuple[Array, Any, bool, tuple[Array, ...]]]:
        members, number = as_hjb_problems(self._problem), itertools.count()
        for member in members:
            for x, control, pointwise in self._choices(member, self._budget // len(members)):
                coefficients = Coefficients.of(member, x, control, pointwise)
                if next(number) < 3:
                    coefficients.check_pointwise(member, x, control, pointwise)
                yield x, control, pointwise, coefficients.shifted(self._reaction, None).invariants

    def _choices(self, problem: HJBProblem, budget: int) -> Iterator[tuple[Array, Any, bool]]:
        x = self._x
        if isinstance(problem.controls, tuple):
            yield from (
                (x[:, s], item, False) for s in chunks(x.shape[1]) for item in problem.controls
            )
        elif isinstance(problem.controls, ControlBox):
            grid = controls_at(problem.controls, sample_grid(problem.controls, ends=True))
            x = _thinned(x, budget // grid.shape[1])
            for some in chunks(x.shape[1], 2**15 // grid.shape[1] + 1):
                count = x[0, some].size
                yield np.tile(x[:, some], grid.shape[1]), np.repeat(grid, count, axis=1), True
        else:  # the controls that the maximizer picks for functions of all sizes
            x = _thinned(x, budget // 9)
            jets = np.random.default_rng(0).normal(size=(6, x.shape[1]))
            for size in 10.0 ** np.arange(-8, 9, 2):
                yield x, Hamiltonian(problem, 0).closed_form(x, size * jets), True

    def worst(self, lam: float) -> tuple[Cordes, Array]:
        """The report for ``lam``, and the invariants ``(4, n)`` of some of the worst cases."""
        found = []
        for x, control, pointwise, invariants in self._kept or self._cases():
            epsilon = scaling(invariants, lam)[1]
            i = int(epsilon.argmin())
            case = [array.flat[min(i, array.size - 1)] for array in invariants]
            found.append(
                (float(epsilon.flat[i]), x[:, i], control[..., i] if pointwise else control, case)
            )
        found.sort(key=lambda entry: entry[0])
        epsilon_, point, control, _ = found[0]
        cases = np.array([entry[-1] for entry in found[:: len(found) // 1000 + 1]]).T
        return Cordes(float(lam), epsilon_, point.copy(), control), cases


def _thinned(x: Array, count: int) -> Array:
    """About ``count`` of the points, among them the outermost in eight directions."""
    if x.shape[1] <= count:
        return x
    outermost = [pick(v) for v in (*x, x[0] + x[1], x[0] - x[1]) for pick in (np.argmin, np.argmax)]
    return x[:, np.concatenate([outermost, np.random.default_rng(0).choice(x.shape[1], count)])]


def check_cordes_quickly(
    problem: Problem,
    geometry: Geometry,
    lam: float | None,
    reaction: float = 0.0,
    cells: int = 1000,
) -> Cordes:
    """A quick :func:`check_cordes`; the solve itself then sees every point."""
    return cordes_at(problem, sample_points(geometry, cells), lam, 100 * cells, reaction)


def warn_of_failure(cordes: Cordes) -> None:
    warn(f"{cordes}. Solving anyway; confirm the result on a finer mesh.", CordesWarning)
