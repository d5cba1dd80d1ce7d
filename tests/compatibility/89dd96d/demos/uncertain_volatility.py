"""The seller's price of the option to exchange one asset for another, max(S₁ - S₂, 0), when both
volatilities and their correlation are only known to lie in intervals.

In the log prices x it solves ∂_t u + sup (A : D²u + b · ∇u - r u) = 0 backward from the payoff.
For known parameters, Margrabe's formula gives the price.
"""

import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import ControlBox, HJBProblem, solve_parabolic

RATE, MATURITY, REACH = 0.03, 1.0, 1.2


def payoff(x):
    return np.maximum(np.exp(x[0]) - np.exp(x[1]), 0)


def price(lower, upper):
    """The bounds are for (σ₁, σ₂, ρ)."""
    problem = HJBProblem(
        A=lambda x, a: [[a[0] ** 2 / 2, a.prod(axis=0) / 2], [a.prod(axis=0) / 2, a[1] ** 2 / 2]],
        b=lambda x, a: RATE - a[:2] ** 2 / 2,
        c=RATE,
        f=0,
        g=payoff,
        controls=ControlBox(lower, upper, samples=3),
    )
    # The diagonals of these triangles follow the payoff's kink.
    mesh = MeshPolygon.init_triangles(12).scaled([2 * REACH] * 2).translated([-REACH] * 2)
    return solve_parabolic(
        problem, Basis(mesh, ElementVemC1(4)), payoff, np.linspace(MATURITY, 0, 31)
    )


def margrabe(first, second, correlation):
    """At the money, with both prices 1."""
    variance = first**2 + second**2 - 2 * correlation * first * second
    return math.erf(math.sqrt(variance * MATURITY / 8))


KNOWN, LOWER, UPPER = [0.3, 0.2, 0.3], [0.25, 0.15, 0.1], [0.35, 0.25, 0.5]
known, uncertain = price(KNOWN, KNOWN), price(LOWER, UPPER)
# The payoff is convex, so the worst case is the largest variance of the ratio throughout.
formula = margrabe(*KNOWN), margrabe(UPPER[0], UPPER[1], LOWER[2])
computed = float(known([0, 0])), float(uncertain([0, 0]))
for name, ours, theirs in zip(("known", "uncertain"), computed, formula, strict=True):
    print(f"{name:>10}: {ours:.5f}   Margrabe: {theirs:.5f}   off by {ours / theirs - 1:+.3%}")

x = np.array([np.linspace(-0.6, 0.5, 200), np.zeros(200)])
figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
for function, name in ((uncertain, "uncertain"), (known, "known"), (payoff, "payoff")):
    ax.plot(np.exp(x[0]), function(x), label=name)
ax.set(xlabel="$S_1$, with $S_2 = 1$", ylabel="price")
ax.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/uncertain_volatility.png", dpi=90)
