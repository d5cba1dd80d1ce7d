"""Every table and figure of Section 7 of Cai, Guo and Zhang, "Virtual element methods for HJB
equations with Cordes coefficients", with the published scheme.

usage: python demos/paper.py [FINEST]    (1/h of the finest triangle mesh; by default 256)
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfem_vem import Basis, ElementVemC0NC, ElementVemC1, MeshPolygon, errors
from skfem_vem.hjb import convergence_study, examples, solve_hjb

OUTPUT = Path("output")
SPACES = {"C¹": ElementVemC1(), "C⁰-nonconforming": ElementVemC0NC()}
FAMILIES = {
    "triangles": MeshPolygon.init_triangles,
    "squares": MeshPolygon.init_squares,
    "hexagons": MeshPolygon.init_hexagonal,
    "Voronoi": lambda n: MeshPolygon.init_voronoi(n * n),
    "distorted": MeshPolygon.init_distorted,
}
# The paper's Tables 1 and 2: E2, E1 and E0 for 1/h = 8, 16, ..., 256.
PUBLISHED = {
    "C¹": [
        [1.53, 7.68e-1, 3.84e-1, 1.92e-1, 9.61e-2, 4.81e-2],
        [3.50e-2, 8.64e-3, 2.15e-3, 5.38e-4, 1.34e-4, 3.36e-5],
        [4.90e-3, 1.19e-3, 2.95e-4, 7.37e-5, 1.84e-5, 4.60e-6],
    ],
    "C⁰-nonconforming": [
        [1.72, 8.65e-1, 4.33e-1, 2.16e-1, 1.08e-1, 5.41e-2],
        [3.64e-2, 9.10e-3, 2.28e-3, 5.69e-4, 1.42e-4, 3.56e-5],
        [4.93e-3, 1.27e-3, 3.21e-4, 8.05e-5, 2.01e-5, 5.05e-6],
    ],
}


def study(example, family, element, sizes):
    meshes = [example.fitted(FAMILIES[family](n)) for n in sizes]
    return convergence_study(example, meshes, element, scheme="published")


def panels(rows, columns, height=3):
    return plt.subplots(
        rows, columns, figsize=(3.2 * columns, height * rows), layout="constrained"
    )[1]


def tables(sizes):
    lines = []
    for name, element in SPACES.items():
        ours = study(examples.example1(), "triangles", element, sizes)
        header = "".join(f" {e} | order | paper |" for e in ("E2", "E1", "E0"))
        lines += [f"\n{name}\n", f"| 1/h |{header}", "|---" * 10 + "|"]
        for i, n in enumerate(sizes):
            orders = [f"{order:.2f}" for order in ours.orders[i - 1, ::-1]] if i else [""] * 3
            cells = zip(ours.errors[i, ::-1], orders, PUBLISHED[name], strict=True)
            lines.append(
                f"| {n} |" + "".join(f" {e:.2e} | {o} | {p[i]:.2e} |" for e, o, p in cells)
            )
    return "\n".join(lines) + "\n"


def draw_meshes(sizes):
    for (name, family), ax in zip(FAMILIES.items(), panels(1, 5, 3.3), strict=True):
        family(8).draw(ax=ax).set(title=name, aspect=1)
        ax.set_axis_off()


def draw_example1(sizes):
    for (name, element), row in zip(SPACES.items(), panels(2, 4), strict=True):
        for family, ax in zip(list(FAMILIES)[1:], row, strict=True):
            study(examples.example1(), family, element, sizes).plot(ax).set_title(
                f"{name}, {family}"
            )


def draw_example2(sizes):
    example = examples.example2()
    for (name, element), (left, right) in zip(SPACES.items(), panels(2, 2), strict=True):
        study(example, "triangles", element, sizes).plot(left).set_title(name)
        for n in sizes:
            basis, iterates = Basis(MeshPolygon.init_triangles(n), element), []
            keep = lambda step, u, norm, iterates=iterates: iterates.append(u)  # noqa: E731
            solve_hjb(example.problem, basis, "published", initial=basis.zeros(), callback=keep)
            e4 = [errors(basis, u, None, None, example.hessian).h2 for u in iterates]
            right.semilogy(np.arange(len(e4)) + 1, e4, "o-", label=f"1/h = {n}")
        right.set(xlabel="Newton step", ylabel="$E_4$", title=name)
        right.legend(fontsize="small")


def draw_example3(sizes):
    for (name, element), ax in zip(SPACES.items(), panels(1, 2), strict=True):
        study(examples.example3(), "triangles", element, sizes).plot(ax).set_title(name)


if __name__ == "__main__":
    finest = int(sys.argv[1]) if sys.argv[1:] else 256
    sizes = [n for n in (8, 16, 32, 64, 128, 256) if n <= finest]
    OUTPUT.mkdir(exist_ok=True)
    print(text := tables(sizes))
    (OUTPUT / "paper_tables.md").write_text(text, encoding="utf-8")
    for draw in (draw_meshes, draw_example1, draw_example2, draw_example3):
        draw(sizes[:4])
        path = OUTPUT / f"{draw.__name__.replace('draw', 'paper')}.png"
        plt.savefig(path, dpi=80)
        print("Wrote", path)
