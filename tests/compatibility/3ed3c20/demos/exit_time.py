"""Stay in the unit square as long as possible, by turning an anisotropic diffusion.

dX = σ(a) dW, where σ(a) has strength 1 along the angle a and 0.4 across it. The longest mean
time to exit solves sup (σσᵀ/2 : D²u + 1) = 0 with u = 0 on the boundary. A Monte Carlo
simulation under the computed feedback checks both the value and the control.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import ControlBox, HJBProblem, solve_hjb

ACROSS, START, STEP, PATHS = 0.4, np.array([0.4, 0.55]), 2e-4, 10_000


def diffusion(x, a):
    cos, sin = np.cos(a[0]), np.sin(a[0])
    excess, least = (1 - ACROSS**2) / 2, ACROSS**2 / 2
    return [
        [least + excess * cos**2, excess * cos * sin],
        [excess * cos * sin, least + excess * sin**2],
    ]


def exit_times(feedback, rng):
    """By Euler–Maruyama; ``feedback`` is a table of angles over the square."""
    x, times, elapsed = np.tile(START[:, None], PATHS), [], 0.0
    while x.size:
        angle = feedback[tuple((x * len(feedback)).astype(int))]
        along, across = np.sqrt(STEP) * rng.normal(size=x.shape) * [[1], [ACROSS]]
        cos, sin = np.cos(angle), np.sin(angle)
        x, elapsed = x + [cos * along - sin * across, sin * along + cos * across], elapsed + STEP
        inside = ((x > 0) & (x < 1)).all(axis=0)
        x, times = x[:, inside], times + [elapsed] * (~inside).sum()
    return np.array(times)


problem = HJBProblem(A=diffusion, f=-1, controls=ControlBox(0, np.pi, periodic=True))
solution = solve_hjb(problem, Basis(MeshPolygon.init_voronoi(600), ElementVemC1(3)))
value = float(solution(START))

times = exit_times(
    solution.control((np.indices((200, 200)) + 0.5) / 200)[0], np.random.default_rng(0)
)
interval = 2.58 * times.std() / np.sqrt(PATHS)
# Steps miss some exits, as if the wall stood 0.5826 σ √step further out (Gobet and Menozzi).
# Near a wall the best diffusion runs along it, so σ there is the weak one.
slope = solution.gradient([np.zeros(50), np.linspace(0, 1, 50)])[0].max()
bias = 0.5826 * ACROSS * np.sqrt(STEP) * slope
print(
    f"HJB: {value:.4f}   Monte Carlo: {times.mean():.4f} ± {interval:.4f} (99%), bias ≤ {bias:.4f}"
)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
solution.plot(axes[0]).set_title("longest mean time to exit")
solution.plot_control(ax=axes[1]).set_title("direction of the strong diffusion")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/exit_time.png", dpi=90)
