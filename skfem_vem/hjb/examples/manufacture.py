"""Problems made to have a given solution."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._callbacks import evaluate
from ..._extras import require
from ..controls.operators import operator_of
from ..problems.conditions import Condition, Dirichlet, ExactFlux, Neumann
from ..problems.hjb import HJBProblem
from ..problems.isaacs import IsaacsProblem
from ..problems.linear import LinearProblem
from .example import Example, Function


def manufactured(
    expression: object, problem: HJBProblem | IsaacsProblem | LinearProblem
) -> Example:
    """Return an example with a given solution; this needs the extra ``symbolic``.

    It is the ``problem`` with g and the fluxes set to suit that function, and with one function of
    ``x`` added to f for all controls, so that the controls switch as they would in use.

    Parameters
    ----------
    expression : SymPy expression or str
        The solution, in ``x`` and ``y``.
    problem : HJBProblem, IsaacsProblem or LinearProblem
        Gives the coefficients and the controls.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem.hjb import HJBProblem, manufactured
    >>> example = manufactured("x**2 * y", HJBProblem(np.eye(2), 0, controls=[None]))
    >>> example.gradient([1, 3]).tolist()
    [6.0, 1.0]
    """
    value, gradient, hessian = _with_derivatives(expression)
    if isinstance(problem, HJBProblem):
        if problem.controls is None:
            raise ValueError(
                "A manufactured problem needs controls: its maximizer is for another f."
            )
        problem = replace(problem, maximizer=None)
    hamiltonian = operator_of(problem, None)
    last: list[Array] = [np.empty(0), np.empty(0)]

    def shortfall(x: Array) -> Array:
        # The solver asks about the same points once for every control.
        if not np.array_equal(x, last[0]):
            flat = x.reshape(2, -1)
            jets = np.vstack([value(flat), gradient(flat), hessian(flat)[[0, 0, 1], [0, 1, 1]]])
            last[:] = x.copy(), hamiltonian(flat, jets).value.reshape(x.shape[1:])
        return last[1]

    def load(x: Array, *controls: Any) -> Array:
        given = 0 if problem.f is None else problem.f
        return (given(x, *controls) if callable(given) else given) + shortfall(x)

    def suited(condition: Condition) -> Condition:
        if isinstance(condition, Neumann):
            return replace(condition, flux=ExactFlux(value, gradient))
        return replace(condition, g=value) if isinstance(condition, Dirichlet) else condition

    made = replace(problem, f=load, g=value, boundary=list(map(suited, problem.boundary)))
    return Example(made, value, gradient, hessian)


def _with_derivatives(expression: object) -> list[Function]:
    sympy = require("sympy", "symbolic", "A manufactured solution")
    u, axes = sympy.sympify(expression), sympy.symbols("x y", real=True)
    if strangers := {symbol.name for symbol in u.free_symbols} - {"x", "y"}:
        raise ValueError(f"The solution may depend on x and y only, not on {sorted(strangers)}.")
    u = u.subs({symbol: axes["xy".index(symbol.name)] for symbol in u.free_symbols})

    def derivative(*along: Any) -> Any:
        # The Hessian of a function in H² has no part concentrated on its kinks.
        return u.diff(*along).replace(sympy.DiracDelta, lambda *_: 0)

    def function(entries: Any, name: str, tensor: tuple[int, ...]) -> Function:
        compiled = sympy.lambdify(axes, entries, ["scipy", "numpy"], cse=True)
        return lambda x: evaluate(lambda x: compiled(*x), name, tensor, np.asarray(x, dtype=float))

    return [
        function(u, "The solution", ()),
        function([derivative(a) for a in axes], "The solution's gradient", (2,)),
        function(
            [[derivative(a, b) for b in axes] for a in axes], "The solution's Hessian", (2, 2)
        ),
    ]
