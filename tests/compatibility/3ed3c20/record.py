"""Writes expected.npz and assorted.pickle. It must run on the release that this folder names."""

import pickle
from pathlib import Path

import numpy as np
import skfem

import skfem_vem as vem
from skfem_vem import hjb

HERE = Path(__file__).parent
mesh, solution = (pickle.loads((HERE / f"{n}.pickle").read_bytes()) for n in ("mesh", "solution"))
points = np.random.default_rng(0).uniform(0.05, 0.95, (2, 7))
expected = {
    "p": mesh.p,
    "areas": mesh.areas,
    "left": mesh.boundaries["left"],
    "steel": mesh.subdomains["Stahl ü"],
    "points": points,
    "solution_u": solution.u,
    "solution": solution(points),
}
for name in (name for name in vem.__all__ if name.startswith("Element")):
    for k in (2, 4):
        expected[f"{name}({k})"] = vem.Basis(mesh, getattr(vem, name)(k)).interpolant(
            lambda x: np.sin(3 * x[0] + x[1] ** 2),
            lambda x: np.cos(3 * x[0] + x[1] ** 2) * np.array([3 + 0 * x[0], 2 * x[1]]),
        )

small = vem.MeshPolygon.init_squares(2)
basis, box = vem.Basis(small, vem.ElementVemC0NC()), hjb.ControlBox(0, 1)
heat = hjb.HJBProblem(np.eye(2), -1, c=1, g=0.5, controls=["a", "b"])
solutions = {
    "game": hjb.solve_hjb(hjb.IsaacsProblem(np.eye(2), -1, controls=box, opposing=[3]), basis),
    "determinant": hjb.solve_hjb(hjb.MongeAmpereProblem(1, 2, 0.01), basis),
    "published": hjb.solve_hjb(heat, basis, "published"),
    "step": hjb.solve_parabolic(heat, basis, 0.5, [0, 0.1, 0.2]),
}
bases = {
    "vector": vem.Basis(small, skfem.ElementVector(vem.ElementVemH1()), intorder=5, elements=[1]),
    "projected": vem.Basis(skfem.MeshTri(), vem.ElementVemH1(2)).projected(1),
    "oriented": vem.FacetBasis(small, vem.ElementVemH1(), facets=small.facets_around([3])),
    "interior": vem.InteriorFacetBasis(small, vem.ElementVemH1NC(), side=1),
    "stock": vem.Basis(skfem.MeshTri(), skfem.ElementTriP1()),
}
expected |= {name: found(points) for name, found in solutions.items()}
for name, found in bases.items():
    expected[name] = found.interpolate(np.cos(np.arange(found.N)))
expected["normals"] = bases["oriented"].normals
expected["control"] = solutions["determinant"].control(points)
basis.label = solutions["game"].label = "mine"
others = {
    "adaptation": hjb.solve_adaptive(heat, basis, max_unknowns=50),
    "study": hjb.convergence_study(hjb.examples.example1(), [small], vem.ElementVemC1()),
    "ellipse": vem.Ellipse((2, 1)),
    "constraint": vem.dirichlet(basis),
    "unknowns": basis.get_dofs(),
}
(HERE / "assorted.pickle").write_bytes(pickle.dumps(solutions | bases | others))
np.savez_compressed(HERE / "expected.npz", **expected)
