"""The same work for other packages, through their public interfaces."""

import os

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import spsolve

from skfem_vem import MeshPolygon
from skfem_vem.hjb import examples


def ngsolve(clock, n, k, penalty):
    """As often as we repeat ours, if it is short."""
    results = [_interior_penalty(clock, n, k, penalty) for _ in range(5 if n <= 16 else 1)]
    return results[0]


def _interior_penalty(clock, n, k, penalty):
    """Example 2 by the C0 interior penalty method, with Newton steps on stored coefficients."""
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured2DMesh

    ng.SetNumThreads(int(os.environ["OMP_NUM_THREADS"]))
    example, mesh = examples.example2(), MakeStructured2DMesh(quads=False, nx=n, ny=n)
    problem, hessian = example.problem, lambda w: w.Operator("hesse")
    with clock, ng.TaskManager():
        space = ng.H1(mesh, order=k, dirichlet=".*", dgjumps=True)
        (u, v), iterate, step = space.TnT(), ng.GridFunction(space), ng.GridFunction(space)
        jumps = [(ng.grad(w) - ng.grad(w.Other())) * ng.specialcf.normal(2) for w in (u, v)]
        penalties = ng.BilinearForm(
            penalty * n * jumps[0] * jumps[1] * ng.dx(skeleton=True)
        ).Assemble()

        at_points = ng.comp.IntegrationRuleSpace(mesh, order=k)
        xx, xy, yy, c, f = stored = [ng.GridFunction(at_points) for _ in range(5)]
        rules = at_points.GetIntegrationRules()
        points, dx = mesh.MapToAllElements(rules[ng.TRIG], ng.VOL), ng.dx(intrules=rules)
        x = np.ascontiguousarray(ng.CF((ng.x, ng.y))(points).T)
        test = ng.Trace(hessian(v)) - problem.lam * v
        operator = ng.InnerProduct(ng.CF((xx, xy, xy, yy), dims=(2, 2)), hessian(u)) - c * u
        matrix, load = (
            ng.BilinearForm((operator * test).Compile() * dx),
            ng.LinearForm((f * test).Compile() * dx),
        )

        sizes = [np.inf]
        # It stops at the paper's tolerance, or where rounding keeps the steps from shrinking.
        while sizes[-1] > 1e-8 and not (sizes[-1] < 1e-5 and sizes[-1] > sizes[-2] / 2):
            *second, value = ng.CF((hessian(iterate), iterate))(points).T
            control = problem.maximizer(x, value, None, np.reshape(second, (2, 2, -1)))
            A, ratio = np.array(problem.A(x, control)), problem.c / problem.lam
            gamma = (1 + ratio) / ((A**2).sum(axis=(0, 1)) + ratio**2)
            for target, values in zip(
                stored, (*A[0], A[1, 1], problem.c, problem.f(x, control)), strict=True
            ):
                target.vec.FV().NumPy()[:] = gamma * values
            matrix.Assemble()
            load.Assemble()
            matrix.mat.AsVector().data += penalties.mat.AsVector()
            inverse = matrix.mat.Inverse(space.FreeDofs(), inverse="umfpack")
            step.vec.data = inverse * (load.vec - matrix.mat * iterate.vec).Evaluate()
            del inverse
            iterate.vec.data += step.vec
            sizes.append(
                ng.Integrate(ng.InnerProduct(hessian(step), hessian(step)), mesh, order=2 * k - 4)
                ** 0.5
            )

    exact = ng.exp(ng.x * ng.y) * ng.sin(ng.pi * ng.x) * ng.sin(ng.pi * ng.y)
    miss = hessian(iterate) - ng.CF(
        tuple(exact.Diff(a).Diff(b) for a in (ng.x, ng.y) for b in (ng.x, ng.y)), dims=(2, 2)
    )
    error = ng.Integrate(ng.InnerProduct(miss, miss).Compile(), mesh, order=2 * k + 2) ** 0.5
    return {"error": error, "unknowns": space.ndof}


def pypolydim(clock, path, k):
    """The Poisson matrix. The loop over cells is in Python, with its index lists made once."""
    from pypolydim import gedim, polydim

    tools, ours, sines = polydim.pde_tools, MeshPolygon.load(path), examples.example1().value
    spaces, manager = tools.local_space_pcc_2_d, tools.do_fs.DOFsManager()
    config = gedim.GeometryUtilitiesConfig()
    config.tolerance1_d, config.tolerance2_d = tolerances = 1e-12, 1e-14
    geometry, utilities, storage = (
        gedim.GeometryUtilities(config),
        gedim.MeshUtilities(),
        gedim.MeshMatrices(),
    )
    mesh, xyz = gedim.MeshMatricesDAO(storage), np.vstack([ours.p, np.zeros(ours.nvertices)])
    topology = utilities.compute_mesh2_d_cell1_ds(
        xyz, [cell.astype(np.int32) for cell in ours.cells]
    )
    edges, cells = np.array(topology.cell1_ds), topology.cell2_ds
    utilities.fill_mesh2_d(xyz, edges, cells, mesh)
    for edge in np.flatnonzero(np.bincount(np.concatenate([cell[1] for cell in cells])) == 1):
        mesh.cell1_d_set_marker(int(edge), 1)
        for vertex in edges[:, edge]:
            mesh.cell0_d_set_marker(int(vertex), 1)
    info = manager.MeshDOFsInfo.BoundaryInfo
    conditions = {0: info(info.BoundaryTypes.none), 1: info(info.BoundaryTypes.strong)}
    conditions[0].marker, conditions[1].marker = 0, 1
    equation = tools.equations.EllipticEquation()

    def local_spaces():
        for cell, (local, numbers) in enumerate(indices):
            space = spaces.create_local_space(*tolerances, shapes, cell, element)
            yield space, spaces.internal_quadrature(element, space), local, numbers

    for _ in range(3):
        with clock:
            element = spaces.create_reference_element(spaces.MethodTypes.vem_pcc, k)
            needs = spaces.mesh_geometric_data_configiguration(element)
            shapes = tools.mesh.pde_mesh_utilities.compute_mesh_2_d_geometry_data(
                geometry, mesh, needs
            )
            connectivity = tools.mesh.MeshMatricesDAO_mesh_connectivity_data(mesh)
            dofs = manager.create_do_fs_2_d(
                spaces.set_mesh_do_fs_info(element, mesh, conditions), connectivity
            )
            found = manager.compute_cells_do_fs_indices(dofs, 2)
            pairs = zip(found.cells_do_fs_local_index, found.cells_do_fs_global_index, strict=True)
            indices = [(np.array(local, int), np.array(numbers, int)) for local, numbers in pairs]
            entries, rows, columns = [], [], []
            for space, rule, local, numbers in local_spaces():
                slopes, weights = (
                    spaces.basis_functions_derivative_values(element, space),
                    rule.weights,
                )
                block = equation.compute_cell_diffusion_matrix(
                    np.ones(len(weights)), slopes, weights
                )
                entries.append(
                    (block + spaces.stabilization_matrix(element, space))[local][:, local].ravel()
                )
                rows.append(np.repeat(numbers, len(numbers)))
                columns.append(np.tile(numbers, len(numbers)))
            matrix = csr_matrix(
                (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns)))
            )

    load = np.zeros(dofs.number_do_fs)
    for space, rule, local, numbers in local_spaces():
        weighted = 2 * np.pi**2 * sines(rule.points[:2]) * rule.weights
        load[numbers] += (weighted @ spaces.basis_functions_values(element, space))[local]
    u, free = spsolve(matrix, load), manager.DOFsData.DOF.Types.dof
    at_vertices = [u[d[0].global_index] if d[0].type == free else 0 for d in dofs.cells_do_fs[0]]
    return {"error": abs(at_vertices - sines(ours.p)).max()}


def polymesher(clock):
    from pyPolyMesher import Domain, PolyMesher
    from pyPolyMesher.dFunctions import dRectangle

    np.random.seed(0)
    square = Domain("square", [0, 1, 0, 1], lambda x: dRectangle(x, 0, 1, 0, 1))
    with clock:
        points, cells, *_ = PolyMesher(square, 10_000, 30)
    return {"error": abs(MeshPolygon.from_cells(np.transpose(points), cells).areas.sum() - 1)}
