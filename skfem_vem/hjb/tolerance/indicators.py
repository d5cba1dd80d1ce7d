"""Which cells the error comes from.

On a cell, what a plane leaves of the difference from a better solution is the error that is made
there. It counts as far as the process, started where the value is wanted, spends time in that cell.
That time solves the adjoint of the linear equation for the computed controls.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback
from ...mesh.core.locate import Locator
from ...mesh.generation.grading import checked_points
from ...solvers.communicator import Communicator
from ...solvers.factorisation import SingularSystem
from ..controls.cache import Cache
from ..controls.operators import has_choice
from ..problems.conditions import Free
from ..problems.hjb import has_condition
from ..problems.linear import LinearProblem
from ..problems.monge_ampere import MongeAmpereProblem
from ..schemes.choice import upwind_scheme
from ..schemes.rates import total_rate
from ..schemes.residual import operator_for
from ..solution.estimator import estimate
from ..solution.solution import Solution, function_of
from ..solvers.kinks import harmful_kinks
from ..solvers.layers import layer_share
from ..solvers.policy_iteration import Options
from ..solvers.upwind_iteration import UpwindIteration
from .mesh_solver import MeshResult

#: A local error averages out against a smooth weight, but for this share of it.
_BIAS = 0.05


class Indicators:
    """This weighs local errors for the solution ``low``. In time, the run lasts ``span``."""

    def __init__(self, low: Solution, span: float | None) -> None:
        function = function_of(low)
        problem, geometry = function.problem, function.layout.geometry
        if isinstance(problem, MongeAmpereProblem):
            problem = LinearProblem(np.diag(geometry.extents**2), 0)
        scheme = function.scheme if function.scheme.is_upwind else upwind_scheme(problem, geometry)
        self._has_weak_exits = scheme.is_weak and has_choice(problem)
        if has_condition(problem, Free):  # Without a term there, the adjoint may be unstable.
            scheme = replace(scheme, is_weak=True)
        iteration = UpwindIteration(
            low.basis, scheme, problem, Options(function.corners), Communicator()
        )
        hamiltonian = scheme.operator(problem, geometry, 0.0 if span is None else 2 / span)
        iteration.residual.move_to(
            iteration.with_obstacle(operator_for(hamiltonian, Cache())), low.u
        )
        iteration.residual.update_test_functions()
        self._iteration, self._basis = iteration, low.basis
        self._problem = problem

    def unresolved_layer(self) -> float:
        """Return the share of u by which layers that both degrees leave out may shift it."""
        return layer_share(self._iteration)[0] if self._has_weak_exits else 0.0

    def __call__(
        self, low: MeshResult, better: MeshResult, at: Array | None, start: Callback
    ) -> Array:
        """Return each cell's share of the error. ``start`` is the value at the first time."""
        residual, geometry = self._iteration.residual, self._iteration.layout.geometry
        areas = geometry.areas
        made, last, local = np.zeros((3, len(areas)))
        for state, other, share in zip(low.states, better.states, low.shares, strict=True):
            for block in residual.blocks:
                values = function_of(other).at(block.x, anywhere=True)[0].reshape(block.dx.shape)
                local[block.cells] = block.roughness(values - block.values(state.u))
            made += share * local
            if state in low.kept:
                last = np.maximum(last, local)
        if at is None:
            own = last**2 * areas / (np.sqrt(last**2 @ areas * areas.sum()) + 1e-300)
        else:
            own = last * np.isin(np.arange(len(areas)), Locator.of(geometry)(at, anywhere=True))
        weights, visits = self._weights(at)
        found = [own + made * weights]
        if not function_of(low.last).timed:
            # That weight vanishes beside an exit, where a singularity can still spoil everything.
            found.append(estimate(low.last) ** 2)
        elif (kinks := harmful_kinks(self._problem, start, geometry)).any():
            # Both degrees share the bias that controls make of the ripples there.
            found.append(kinks * visits)
        return np.mean([values / (values.sum() + 1e-300) for values in found], axis=0)

    def _weights(self, at: Array | None) -> tuple[Array, Array]:
        """Return the weight of a local error in each cell, and the chance to end there.

        Both are known only up to a factor.
        """
        iteration, residual = self._iteration, self._iteration.residual
        areas = iteration.layout.geometry.areas
        if at is None:
            load = residual.gram @ self._basis.interpolant(1, np.zeros(2)) / areas.sum()
        else:
            load = np.asarray(
                self._basis.probes(checked_points(iteration.layout.geometry, at)).mean(axis=0)
            ).ravel()
        try:
            iteration.linear.factorise(residual.jacobian().tocsr().T.tocsr())
        except SingularSystem:
            return areas / areas.sum(), areas
        dual, (weights, visits) = iteration.linear.estimate(load), np.zeros((2, len(areas)))
        # Twice that is nearer to where the process is at the end.
        later = iteration.linear.estimate(residual.gram @ dual)
        for block, best in residual.pairs:
            rate = total_rate(best.continuation.row.reshape(6, *block.dx.shape), block.gauge)
            values = block.values(dual)
            spent = block.roughness(values) + _BIAS * block.means(np.abs(values))
            weights[block.cells] = block.area * block.means(block.weight * rate) * spent
            visits[block.cells] = block.area * block.means(np.abs(block.values(later)))
        return weights, visits
