"""A problem together with its solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import Mesh

from ..._arrays import Array
from ..._stored import Stored
from ...assembly.errors import Errors, errors
from ..problems.coefficients import Coefficients
from ..problems.hjb import HJBProblem, Problem
from ..solution.solution import Solution

Function = Callable[[Array], Array]
#: A function of one variable, giving its value and its first two derivatives.
Profile = Callable[[Array], tuple[Array, Array, Array]]


@dataclass(frozen=True, eq=False)
class Example(Stored, stored_as="hjb.Example"):
    """An example is a problem on a square, together with its solution.

    Parameters
    ----------
    problem : HJBProblem, IsaacsProblem or MongeAmpereProblem
        The equation.
    value, gradient, hessian : function
        Take ``x`` ``(2, ...)`` to arrays ``(...)``, ``(2, ...)`` and ``(2, 2, ...)``.
    interval : (2,)
        The domain is this interval squared.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem.hjb import examples
    >>> print(examples.example1().value(np.array([0.5, 0.5])))
    1.0
    """

    problem: Problem
    value: Function
    gradient: Function
    hessian: Function
    interval: tuple[float, float] = (0.0, 1.0)

    def fitted(self, mesh: Mesh) -> Mesh:
        """Return a mesh of the unit square, stretched to the example's square.

        Parameters
        ----------
        mesh : mesh
            Of the unit square.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> from skfem_vem.hjb import examples
        >>> print(examples.discontinuous().fitted(MeshPolygon()).areas)
        [4.]
        """
        low, high = self.interval
        return mesh.scaled([high - low] * 2).translated([low, low])

    def errors(self, solution: Solution) -> Errors:
        """Return the L² errors of the value, the gradient and the Hessian.

        Parameters
        ----------
        solution : Solution
            Of this example's problem.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import examples, solve_hjb
        >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
        >>> solution = solve_hjb(examples.example2().problem, basis)
        >>> examples.example2().errors(solution).l2 < 1e-3
        True
        """
        return errors(solution.basis, solution.u, self.value, self.gradient, self.hessian)


def product(first: Profile, second: Profile) -> tuple[Function, Function, Function]:
    """Return the value, gradient and Hessian of first(x) second(y)."""

    def derivatives(x: Array, orders: Sequence[Any]) -> Array:
        along, across = np.array(first(x[0])), np.array(second(x[1]))
        return along[orders[0]] * across[orders[1]]

    return (
        lambda x: derivatives(x, (0, 0)),
        lambda x: derivatives(x, ([1, 0], [0, 1])),
        lambda x: derivatives(x, ([[2, 1], [1, 0]], [[0, 1], [1, 2]])),
    )


def sine(frequency: float) -> Profile:
    def profile(t: Array) -> tuple[Array, Array, Array]:
        value = np.sin(frequency * t)
        return value, frequency * np.cos(frequency * t), -(frequency**2) * value

    return profile


def with_load(
    problem: HJBProblem, value: Function, gradient: Function, hessian: Function
) -> HJBProblem:
    """Return the problem with L u added to f for each control, so that all tie at the solution."""

    def load(x: Array, a: Any) -> Array:
        second = hessian(x)
        jets = np.array([value(x), *gradient(x), second[0, 0], second[0, 1], second[1, 1]])
        return Coefficients.of(problem, x, a, not isinstance(problem.controls, tuple)).defect(jets)

    return replace(problem, f=load)
