"""A game in which one player scales the diffusion and the other shears it."""

from pathlib import Path

import matplotlib.pyplot as plt

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import IsaacsProblem, convergence_study, manufactured, solve_hjb

game = IsaacsProblem(
    A=lambda x, alpha, beta: [[alpha, beta], [beta, 2]],
    f=lambda x, alpha, beta: 8 * alpha * beta,
    c=1,
    controls=[1, 3],
    opposing=[-0.5, 0.5],
)
example, element = manufactured("sin(5*x) * cos(4*y)", game), ElementVemC1(3)
meshes = [MeshPolygon.init_voronoi(n) for n in (16, 64, 256, 1024)]
study = convergence_study(example, meshes, element)
print(study)

solution = solve_hjb(example.problem, Basis(meshes[-1], element))
figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
solution.plot(axes[0]).set_title("value")
solution.plot_control(axes[1], 0).set_title("the maximiser's α")
solution.plot_control(axes[2], 1).set_title("the minimiser's β")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/isaacs.png", dpi=90)
