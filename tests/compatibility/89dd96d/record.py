"""Writes the stored files of this folder. It must run on the release that the folder names."""

import pickle
from pathlib import Path

import numpy as np
import skfem

import skfem_vem as vem
from skfem_vem import hjb

HERE = Path(__file__).parent
SQUARE = [[0, 1, 1, 0], [0, 0, 1, 1]]
points = np.random.default_rng(0).uniform(0.05, 0.95, (2, 7))
expected = {"points": points}

meshes = {
    "polygons": vem.MeshPolygon.init_voronoi(9),
    "triangles": vem.MeshPolygon.init_triangles(2),
    "squares": vem.MeshPolygon.init_squares(2),
}
for name, mesh in meshes.items():
    mesh = mesh.with_defaults().with_subdomains({"Stahl ü": lambda x: x[0] < 0.5})
    meshes[name] = mesh
    for suffix in ("vtu", "vtk", "mat"):
        mesh.save(HERE / f"{name}.{suffix}", {"x": mesh.p[0]}, {"area": mesh.areas})
    expected |= {
        f"{name}_p": mesh.p,
        f"{name}_areas": mesh.areas,
        f"{name}_left": mesh.boundaries["left"],
        f"{name}_steel": mesh.subdomains["Stahl ü"],
    }
for name in (name for name in vem.__all__ if name.startswith("Element")):
    for k in (2, 4):
        basis = vem.Basis(meshes["polygons"], getattr(vem, name)(k))
        values = basis.interpolate(np.cos(np.arange(basis.N)))
        expected[f"{name}({k})"] = (np.asarray(values) * basis.dx).sum(axis=-1)

basis = vem.Basis(meshes["squares"], vem.ElementVemC1(3))
walls = [hjb.Dirichlet(0.1, "left"), hjb.Free("top"), hjb.Neumann(0.5, absorption=1)]
stopping = hjb.LinearProblem(np.diag([1, 0]), 2, c=1, boundary=walls, obstacle=0)
heat = hjb.HJBProblem(np.eye(2), -1, c=1, g=0.5, controls=hjb.ControlBox(0, 1))
channel = hjb.LinearProblem(np.eye(2), -1, boundary=[hjb.Periodic([1, 0]), hjb.Neumann(1)])
held = [hjb.Dirichlet(0, "right"), hjb.StateConstraint()]
game = hjb.IsaacsProblem(np.eye(2), -1, controls=["a", "b"], opposing=[3])
solutions = {
    "tolerance": hjb.solve_to_tolerance(heat, SQUARE, 1e-2),
    "tolerance_in_time": hjb.solve_to_tolerance(heat, SQUARE, 1e-2, start=0.5, times=(0.2, 0)),
    "step": hjb.solve_parabolic(heat, basis, 0.5, [0, 0.1, 0.2]),
    "long_run": hjb.solve_ergodic(channel, basis),
    "stopping": hjb.solve_hjb(stopping, basis),
    "constrained": hjb.solve_hjb(hjb.LinearProblem(0, -1, [1, 0], boundary=held), basis),
    "game": hjb.solve_hjb(game, basis),
    "determinant": hjb.solve_hjb(hjb.MongeAmpereProblem(1, 2, 0.01), basis),
}
for name, found in solutions.items():
    expected |= {name: found(points), f"{name}_gradient": found.gradient(points)}
expected |= {
    "errors": [solutions[name].error for name in ("tolerance", "tolerance_in_time")],
    "constant": solutions["long_run"].constant,
    "stopped": solutions["stopping"].stopped(points),
    "resumed": hjb.solve_parabolic(heat, basis, solutions["step"], [0.2, 0.3])(points),
}
bases = {
    "vector": vem.Basis(meshes["polygons"], skfem.ElementVector(vem.ElementVemH1()), intorder=5),
    "flux": vem.Basis(meshes["polygons"], vem.ElementVemHdiv()),
    "facets": vem.FacetBasis(meshes["polygons"], vem.ElementVemH1(2)),
}
for name, found in bases.items():
    expected[name] = found.interpolate(np.cos(np.arange(found.N)))
solutions["tolerance"].label = "mine"
others = {
    "mesh": meshes["polygons"],
    "problem": heat,
    "game_problem": game,
    "adaptation": hjb.solve_adaptive(heat, basis, max_unknowns=100),
}
(HERE / "assorted.pickle").write_bytes(pickle.dumps(solutions | bases | others))
np.savez_compressed(HERE / "expected.npz", **expected)
