"""Example 2 of Cai, Guo and Zhang on Voronoi meshes: a convergence table and a picture."""

from pathlib import Path

import matplotlib.pyplot as plt

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import convergence_study, examples, solve_hjb

example, element = examples.example2(), ElementVemC1(3)
meshes = [MeshPolygon.init_voronoi(n) for n in (16, 64, 256, 1024)]
study = convergence_study(example, meshes, element)
print(study)

solution = solve_hjb(example.problem, Basis(meshes[2], element))
figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained")
solution.plot(axes[0]).set_title("the value u")
solution.plot_control(axes[1], 1).set_title("the best direction φ")
study.plot(axes[2]).set_title("errors for k = 3")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/example2.png", dpi=100)
print("Wrote output/example2.png")
