"""The examples of the paper's Section 7."""

import numpy as np
from numpy import pi
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..problems.control_sets import ControlBox
from ..problems.hjb import HJBProblem
from ..problems.jets import hessian_of
from .example import Example, product, sine, with_load

#: The factor of sin²θ in the f of Example 2.
_COST = np.sqrt(3) / pi**2
#: The largest sin θ in Example 2, where θ ≤ π/3.
_LARGEST_SINE = np.sin(pi / 3)


def example1() -> Example:
    """Return a linear equation with drift and discount, whose solution is u = sin πx sin πy.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> example = examples.example1()
    >>> basis = Basis(example.fitted(MeshPolygon.init_squares(8)), ElementVemC1(4))
    >>> example.errors(solve_hjb(example.problem, basis)).l2 < 0.02
    True
    """
    exact = product(sine(pi), sine(pi))
    problem = HJBProblem([[2, 1], [1, 2]], 0, b=lambda x, a: x, c=3, controls=[None], lam=1)
    return Example(with_load(problem, *exact), *exact)


def example2() -> Example:
    """Return a problem of controlled anisotropic diffusion, with u = exp(xy) sin πx sin πy.

    The control is (θ, φ): A = σσᵀ/2, with σ the matrix [[1, sin θ], [0, cos θ]] turned by φ.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> example = examples.example2()
    >>> basis = Basis(example.fitted(MeshPolygon.init_squares(8)), ElementVemC1(4))
    >>> example.errors(solve_hjb(example.problem, basis)).l2 < 0.02
    True
    """
    problem = HJBProblem(
        A=_diffusion,
        f=lambda x, a: _COST * np.sin(a[0]) ** 2 + _load(x),
        c=pi**2,
        controls=ControlBox([0, 0], [pi / 3, pi], periodic=[False, True]),
        lam=8 * pi**2 / 7,
        maximizer=_best_control,
    )
    return Example(
        problem,
        lambda x: _exact(x)[0],
        lambda x: np.array(_exact(x)[1:3]),
        lambda x: hessian_of(np.array(_exact(x))),
    )


def example3() -> Example:
    """Return a problem on (-π, π)² with two controls, coefficients that jump, and u = sin x sin y.

    The controls tie at the solution. Meshes should have edges along both axes.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> example = examples.example3()
    >>> basis = Basis(example.fitted(MeshPolygon.init_squares(8)), ElementVemC1(4))
    >>> example.errors(solve_hjb(example.problem, basis)).l2 < 0.02
    True
    """

    def diffusion(x: Array, a: int) -> ArrayLike:
        s = np.sign(x[0] * x[1])
        large, small, mixed = 2 + s, (3 + s) / 2, (1 + s) / 2
        return [[large, mixed], [mixed, small]] if a == 1 else [[small, mixed], [mixed, large]]

    exact = product(sine(1), sine(1))
    problem = HJBProblem(diffusion, 0, b=[1, 0], c=1, controls=[1, 2], lam=1)
    return Example(with_load(problem, *exact), *exact, interval=(-pi, pi))


def _exact(x: Array) -> tuple[Array, ...]:
    """Return u, u_x, u_y, u_xx, u_xy and u_yy for Example 2."""
    growth = np.exp(x[0] * x[1])
    sx, sy = np.sin(pi * x)
    cx, cy = pi * np.cos(pi * x)
    u, p, q = growth * sx * sy, growth * cx * sy, growth * sx * cy
    x, y = x
    return (
        u,
        y * u + p,
        x * u + q,
        (y * y - pi**2) * u + 2 * y * p,
        (1 + x * y) * u + x * p + y * q + growth * cx * cy,
        (x * x - pi**2) * u + 2 * x * q,
    )


def _diffusion(x: Array, a: Array) -> ArrayLike:
    # σσᵀ is I plus sin θ times a reflection.
    half, angle = np.sin(a[0]) / 2, 2 * a[1] - a[0]
    along, mixed = -half * np.sin(angle), half * np.cos(angle)
    return [[0.5 + along, mixed], [mixed, 0.5 - along]]


def _load(x: Array) -> Array:
    """Return the part of f that makes the supremum vanish at the exact solution."""
    u, _, _, xx, xy, yy = _exact(x)
    spread = np.sqrt((xx - yy) ** 2 / 4 + xy**2)
    s = np.minimum(spread / (2 * _COST), _LARGEST_SINE)
    return (xx + yy) / 2 + s * (spread - _COST * s) - pi**2 * u


def _best_control(x: Array, value: Array, gradient: Array, hessian: Array) -> Array:
    """Return the control (θ, φ) that attains the supremum in Example 2.

    The reflection follows the Hessian's eigenvectors. Then s = sin θ maximises (rest + spread s -
    cost s²) / (d + s²), whose denominator comes from γ.
    """
    (xx, xy), (_, yy) = hessian
    spread = np.sqrt((xx - yy) ** 2 / 4 + xy**2)
    d = 1 + 2 * (7 / 8) ** 2  # 7/8 is c/λ
    t = _COST * d + (xx + yy) / 2 - pi**2 * value - _load(x)
    root = np.sqrt(t**2 + d * spread**2) + np.abs(t) + 1e-100
    s = np.where(t > 0, d * spread / root, root / (spread + 1e-100))
    theta = np.arcsin(np.minimum(s, _LARGEST_SINE))
    angle = (np.arctan2((yy - xx) / 2, xy) + theta) / 2
    return np.array([theta, np.where(angle < 0, angle + pi, angle)])
