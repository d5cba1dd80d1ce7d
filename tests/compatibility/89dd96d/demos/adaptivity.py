"""Adaptive and uniform meshes for u = |x|^1.6, whose Hessian is unbounded at the origin."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import convergence_study, examples, solve_adaptive

example, mesh, element = examples.singular(), MeshPolygon.init_voronoi(12), ElementVemC1(3)
states = []
solve_adaptive(example.problem, Basis(mesh, element), max_unknowns=6000, callback=states.append)
unknowns, estimates = np.transpose(states[-1].history)
errors = [example.errors(state.solution).h2 for state in states]
uniform = convergence_study(example, [mesh.refined(n) for n in range(4)], element)

rate = np.polyfit(np.log(unknowns[-8:]), np.log(errors[-8:]), 1)[0]
print(f"E2 = {errors[-1]:.2e} with {unknowns[-1]:.0f} unknowns, falling as N^{rate:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
states[-1].solution.basis.mesh.draw(ax=left).set(aspect=1, title="the last mesh")
right.loglog(uniform.unknowns, uniform.errors[:, 2], "s-", label="error, uniform")
right.loglog(unknowns, errors, "o-", markersize=3, label="error, adaptive")
right.loglog(unknowns, estimates, "--", label="estimate")
right.set(xlabel="unknowns")
right.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/adaptivity.png", dpi=90)
