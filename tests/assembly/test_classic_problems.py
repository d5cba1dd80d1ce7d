"""The problems of scikit-fem's examples, by their numbers there, on polygonal meshes.

Each is checked against a closed form or against a stock element on a fine mesh.
"""

import numpy as np
import pytest
import skfem
from numpy import pi
from scipy.sparse.linalg import eigsh, factorized
from skfem import (
    BilinearForm,
    ElementVector,
    Functional,
    LinearForm,
    MeshQuad,
    MeshTri,
    condense,
    solve,
)
from skfem.helpers import dot, grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity
from support import H2_SPACES, L_SHAPE, load, plate, voronoi

from skfem_vem import (
    Basis,
    ElementPolygonDG,
    ElementVemH1,
    Ellipse,
    InteriorFacetBasis,
    MeshPolygon,
    asm,
)

TORSION = 0.0736713532814  # at the centre of the unit square, from its Fourier series
DISC = MeshPolygon.init_voronoi(400, Ellipse(), iterations=10)


def poisson(basis, right=None):
    right = unit_load.assemble(basis) if right is None else right
    return solve(*condense(laplace.assemble(basis), right, D=basis.get_dofs()))


def at(basis, u, *point):
    return basis.interpolator(u)(np.array(point, dtype=float)[:, None])[0]


def integral(basis, u):
    return unit_load.assemble(basis) @ u


def test_01_poisson():
    found = [poisson(Basis(voronoi(n), ElementVemH1())).max() for n in (64, 1024)]
    assert found[1] == pytest.approx(TORSION, rel=2e-3)
    assert abs(found[1] - TORSION) < abs(found[0] - TORSION) / 4


@pytest.mark.parametrize("space", H2_SPACES)
def test_02_plate_clamped_supported_and_free(space):
    def deflection(basis):
        fixed = np.hstack([basis.get_dofs("left"), basis.get_dofs({"right", "top"}).all("u")])
        return integral(basis, solve(*condense(asm(plate, basis), asm(unit_load, basis), D=fixed)))

    expected = deflection(Basis(MeshTri().refined(6).with_defaults(), skfem.ElementTriMorley()))
    assert deflection(Basis(voronoi(1024).with_defaults(), space())) == pytest.approx(
        expected, rel=0.01
    )


def test_03_cantilever_frequency():
    def lowest(mesh, element):
        basis = Basis(mesh.with_defaults(), ElementVector(element))
        matrices = asm(linear_elasticity(1, 1), basis), asm(lambda u, v, w: dot(u, v), basis)
        stiffness, inertia = condense(*matrices, D=basis.get_dofs("left"), expand=False)
        return eigsh(stiffness, 1, inertia, sigma=0)[0][0]

    beam = MeshPolygon.init_voronoi(200, [[0, 5, 5, 0], [0, 0, 1, 1]], iterations=10)
    stock = MeshQuad.init_tensor(np.linspace(0, 5, 51), np.linspace(0, 1, 11))
    assert lowest(beam, ElementVemH1(2)) == pytest.approx(
        lowest(stock, skfem.ElementQuad2()), rel=2e-3
    )


def test_06_high_order_plotting():
    basis = Basis(voronoi(16), ElementVemH1(4))
    assert basis.refinterp(poisson(basis), nrefs=4)[1].max() == pytest.approx(TORSION, rel=2e-4)


def test_10_minimal_surface_by_newton():
    @BilinearForm
    def jacobian(u, v, w):
        slope = grad(w.u)
        root = np.sqrt(1 + dot(slope, slope))
        return dot(grad(u), grad(v)) / root - dot(grad(u), slope) * dot(slope, grad(v)) / root**3

    @LinearForm
    def residual(v, w):
        return dot(grad(w.u), grad(v)) / np.sqrt(1 + dot(grad(w.u), grad(w.u)))

    def volume(basis):
        rim, u = basis.get_dofs(), np.sin(pi * basis.doflocs[0])
        u = solve(*condense(laplace.assemble(basis), x=u, D=rim))
        for damping in [0.7] * 6 + [1] * 5:
            step = solve(*condense(asm(jacobian, basis, u=u), asm(residual, basis, u=u), D=rim))
            u -= damping * step
        assert abs(step).max() < 1e-8
        return integral(basis, u)

    expected = volume(Basis(MeshTri().refined(6), skfem.ElementTriP1()))
    assert volume(Basis(voronoi(1024), ElementVemH1())) == pytest.approx(expected, rel=0.01)


def test_12_flow_in_a_round_pipe():
    basis = Basis(DISC, ElementVemH1(2))
    u, area = poisson(basis), unit_load.assemble(basis).sum()
    assert integral(basis, u) / area**2 == pytest.approx(1 / (8 * pi), rel=1e-4)
    assert at(basis, u, 0, 0) / area == pytest.approx(1 / (4 * pi), rel=1e-4)


def test_13_conductance_of_an_annular_sector():
    angles = np.linspace(0, pi / 2, 25)
    arc = np.array([np.cos(angles), np.sin(angles)])
    mesh = MeshPolygon.init_voronoi(
        150, np.hstack([2 * arc, arc[:, ::-1]]), iterations=10
    ).with_defaults()
    basis = Basis(mesh, ElementVemH1(2))
    u, matrix = basis.zeros(), laplace.assemble(basis)
    u[basis.get_dofs("left")] = 1
    u = solve(*condense(matrix, x=u, D=basis.get_dofs({"left", "bottom"})))
    current = Functional(lambda w: dot(w.n, grad(w.u))).assemble(basis.boundary("left"), u=u)
    assert [u @ matrix @ u, current] == pytest.approx([2 * np.log(2) / pi] * 2, rel=2e-3)


def test_14_harmonic_boundary_values():
    basis = Basis(voronoi(16), ElementVemH1(2))
    matrix, rim = laplace.assemble(basis), basis.boundary().project(lambda x: x[0] ** 2 - x[1] ** 2)
    u = solve(*condense(matrix, x=rim, D=basis.get_dofs()))
    assert u @ matrix @ u == pytest.approx(8 / 3)


def test_17_insulated_wire():
    angles = np.linspace(0, 2 * pi, 96, endpoint=False)
    circle = np.array([np.cos(angles), np.sin(angles)])
    wire = MeshPolygon.init_voronoi(80, 2 * circle, iterations=5)
    sectors = [[i, 96 + i, 96 + (i + 1) % 96, (i + 1) % 96] for i in range(96)]
    mesh = wire + MeshPolygon.from_cells(np.hstack([2 * circle, 3 * circle]), sectors).refined()
    mesh = mesh.with_subdomains({"wire": lambda x: np.hypot(*x) < 2})
    basis = Basis(mesh, ElementVemH1(2))
    conductivity = basis.zero_w() + 11
    conductivity[mesh.subdomains["wire"]] = 101
    matrix = asm(lambda u, v, w: w.k * dot(grad(u), grad(v)), basis, k=conductivity)
    u = solve(
        matrix + 7 * asm(mass, basis.boundary()), 5 * asm(unit_load, basis.with_elements("wire"))
    )
    assert at(basis, u, 0, 0) == pytest.approx(5 / 101 + 10 * np.log(1.5) / 11 + 10 / 21, rel=1e-3)


def test_19_heat_equation():
    basis = Basis(voronoi(100), ElementVemH1(2))
    free, step = basis.complement_dofs(basis.get_dofs()), 1e-3
    stiffness, inertia = (form.assemble(basis)[free][:, free] for form in (laplace, mass))
    advance = factorized((inertia + step / 2 * stiffness).tocsc())
    u = basis.project(lambda x: np.sin(pi * x).prod(axis=0))
    for _ in range(100):
        u[free] = advance((inertia - step / 2 * stiffness) @ u[free])
    assert at(basis, u, 0.5, 0.5) == pytest.approx(np.exp(-0.2 * pi**2), rel=5e-3)


@pytest.mark.parametrize("space", H2_SPACES)
def test_20_creeping_flow_in_a_disc(space):
    basis = Basis(DISC, space(3))
    stream = solve(*condense(asm(plate, basis), asm(unit_load, basis), D=basis.get_dofs()))
    assert at(basis, stream, 0, 0) == pytest.approx(1 / 64, rel=5e-3)
    vector = basis.with_element(ElementVector(ElementVemH1(2)))
    slope = vector.interpolator(vector.project(basis.interpolate(stream).grad))(np.array([0.5, 0]))
    assert slope == pytest.approx([-1.5 / 64, 0], abs=1e-4)


def test_22_adaptive_l_shape():
    mesh, energy = MeshPolygon.init_voronoi(20, L_SHAPE), 0.2140758036140825
    sizes, misses = [], []
    while not sizes or sizes[-1] < 3000:
        basis = Basis(mesh, ElementVemH1())
        u = poisson(basis)
        sizes.append(basis.N)
        misses.append(energy - integral(basis, u))
        sides = [InteriorFacetBasis(mesh, basis.elem, side=side) for side in (0, 1)]
        jumps = np.zeros(mesh.nfacets)
        jumps[sides[0].find] = Functional(
            lambda w: w.h * dot(grad(w.a) - grad(w.b), w.n) ** 2
        ).elemental(sides[0], a=sides[0].interpolate(u), b=sides[1].interpolate(u))
        indicators = Functional(lambda w: w.h**2).elemental(basis) + mesh.sum_over_facets(jumps) / 2
        mesh = mesh.refined(skfem.adaptive_theta(indicators, 0.3))
    assert 0 < misses[-1] < 2e-3 * energy
    assert (
        np.polyfit(np.log(sizes[3:]), np.log(misses[3:]), 1)[0] < -0.9
    )  # uniform meshes give -2/3


def test_25_forced_convection():
    def mean_temperature(mesh, element, constants):
        basis = Basis(mesh.with_defaults(), element)
        advection = asm(lambda u, v, w: 600 * w.x[1] * (1 - w.x[1]) * grad(u)[0] * v, basis)
        u = basis.zeros()
        u[basis.get_dofs("bottom")] = 1
        u = solve(
            *condense(asm(laplace, basis) + advection, x=u, D=basis.get_dofs({"left", "bottom"}))
        )
        cells = Basis(basis.mesh, constants, quadrature=basis.quadrature)
        return (asm(mass, basis, cells) @ u).sum() / 5

    channel = MeshPolygon.init_voronoi(600, [[0, 10, 10, 0], [0, 0, 0.5, 0.5]], iterations=10)
    stock = MeshQuad.init_tensor(np.linspace(0, 10, 161), np.linspace(0, 0.5, 13))
    expected = mean_temperature(stock, skfem.ElementQuad2(), skfem.ElementQuad0())
    assert mean_temperature(channel, ElementVemH1(2), ElementPolygonDG()) == pytest.approx(
        expected, rel=2e-3
    )


def test_28_conjugate_heat_transfer():
    ratio, peclet = 80 * 7.14 / 4.181, 357

    def exact(x):
        y = x[1]
        fluid = -(5 - y**2) * (1 - y**2) / 16 - y / 2
        return np.where(y > -1, fluid, 0.5 - (1 + y) / ratio) + 0.75 * x[0] / peclet

    fluid, solid = (
        MeshPolygon.init_voronoi(n, [[0, 10, 10, 0], [low, low, high, high]], iterations=10)
        for n, low, high in ((200, -1, 1), (50, -2, -1))
    )
    mesh = (fluid + solid).with_defaults().with_subdomains({"fluid": lambda x: x[1] > -1})
    basis = Basis(mesh, ElementVemH1(2))
    matrix = asm(lambda u, v, w: np.where(w.x[1] > -1, 1, ratio) * dot(grad(u), grad(v)), basis)
    matrix += peclet * asm(
        lambda u, v, w: (1 - w.x[1] ** 2) * grad(u)[0] * v, basis.with_elements("fluid")
    )
    outflow = load(lambda x: np.where(x[1] > -1, 1, ratio) * 0.75 / peclet)
    right = asm(unit_load, basis.boundary("bottom")) + asm(outflow, basis.boundary("right"))
    u = solve(*condense(matrix, right, x=exact(basis.doflocs), D=basis.get_dofs("left")))
    assert at(basis, u, 10, -1) == pytest.approx(exact([10, -1]), rel=1e-3)


def test_38_point_source():
    basis, source = Basis(DISC, ElementVemH1(2)), 0.3 + 0.2j
    u = poisson(basis, basis.point_source(np.array([source.real, source.imag])))
    z = np.array([-0.5, 0.6j, 0.1 - 0.4j])
    green = np.log(abs((1 - z * source.conjugate()) / (z - source))) / (2 * pi)
    assert basis.interpolator(u)(np.array([z.real, z.imag])) == pytest.approx(green, rel=5e-3)


def test_50_heat_around_a_sphere_in_stokes_flow():
    @BilinearForm
    def transport(u, v, w):
        (r, z), s = w.x, np.hypot(*w.x)
        swirl = 0.75 * z * (s**-5 - s**-3)
        velocity = np.array([swirl * r, 1 - 0.75 / s - 0.25 / s**3 + swirl * z])
        return r * (dot(grad(u), grad(v)) + 30 * dot(velocity, grad(u)) * v)

    def heat_flux(mesh, element):
        mesh = mesh.with_boundaries(
            {"inlet": lambda x: x[1] == -5, "ball": lambda x: np.hypot(*x) < 1}
        )
        basis = Basis(mesh, element)
        matrix, u = asm(transport, basis), basis.zeros()
        u[basis.get_dofs("inlet")] = 1
        u = solve(*condense(matrix, x=u, D=basis.get_dofs({"inlet", "ball"})))
        return (matrix @ u)[basis.get_dofs("ball")].sum()

    angles = np.linspace(0, pi, 40)
    outline = np.hstack([[[0, 5, 5, 0], [-5, -5, 5, 5]], [np.sin(angles), np.cos(angles)]])
    mesh = MeshPolygon.init_voronoi(700, outline, 10, density=lambda x: np.hypot(*x) ** -3)
    expected = heat_flux(mesh.to_meshtri().refined(), skfem.ElementTriP2())
    assert heat_flux(mesh, ElementVemH1(2)) == pytest.approx(expected, rel=5e-3)
