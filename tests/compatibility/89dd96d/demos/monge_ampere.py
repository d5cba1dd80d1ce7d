"""det D²u = f: the orders for u = exp(|x|²/2), and the convex surface with f = 1 over a square."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import MongeAmpereProblem, convergence_study, solve_hjb
from skfem_vem.hjb.examples import Example


def value(x):
    return np.exp((x[0] ** 2 + x[1] ** 2) / 2)


def hessian(x):
    return value(x) * np.array([[1 + x[0] ** 2, x[0] * x[1]], [x[0] * x[1], 1 + x[1] ** 2]])


problem = MongeAmpereProblem(f=lambda x: (1 + x[0] ** 2 + x[1] ** 2) * value(x) ** 2, g=value)
meshes = [MeshPolygon.init_voronoi(n) for n in (16, 64, 256)]
study = convergence_study(
    Example(problem, value, lambda x: x * value(x), hessian), meshes, ElementVemC1(3)
)
print(study)

# No smooth solution exists here: along a straight side with u = 0, det D²u cannot be positive.
bowl = solve_hjb(MongeAmpereProblem(f=1), Basis(MeshPolygon.init_voronoi(1024), ElementVemC1(3)))

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
study.plot(left).set_title("u = exp(|x|²/2)")
bowl.plot(right).set_title("f = 1, g = 0")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/monge_ampere.png", dpi=90)
