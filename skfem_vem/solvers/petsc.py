"""MPI ranks: METIS shares out the cells, and PETSc solves."""

import pickle
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from .._arrays import Array
from .._extras import require
from ..mesh.core.geometry import Geometry
from .communicator import Communicator
from .direct import Factorise, Solve

T = TypeVar("T")
#: Among the reasons of a failed factorisation, which older releases of petsc4py do not tell.
_OUT_OF_MEMORY = 3


class _FailedElsewhere(BaseException):
    """Holds a rank and its error. No ``except Exception`` on the way out may stop it."""


class PetscCommunicator(Communicator):
    """``comm`` is a communicator of mpi4py or of PETSc."""

    def __init__(self, comm: Any) -> None:
        self._petsc = require("petsc4py.PETSc", "mpi", "Solving across processes")
        self._comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        if not hasattr(self._comm, "Allreduce"):
            raise TypeError(f"comm must be a communicator of mpi4py or PETSc, not {comm!r}.")
        self.rank, self.size = self._comm.rank, self._comm.size

    def sum(self, part: Array) -> Array:
        self._check_others()
        total = np.empty(len(part))
        self._comm.Allreduce(np.ascontiguousarray(part, dtype=float), total)
        return total

    def gathered(self, item: T) -> list[T]:
        self._check_others()
        return self._comm.allgather(item)

    def _check_others(self) -> None:
        """Precedes every exchange, so that no rank waits for one that has failed."""
        for rank, failure in enumerate(self._comm.allgather(None)):
            if failure is not None:
                raise _FailedElsewhere(rank, failure)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            try:
                self._check_others()
            except _FailedElsewhere as news:
                error = news
        if isinstance(error, _FailedElsewhere):
            rank, failure = error.args
            raise failure from RuntimeError(f"The error occurred on rank {rank}.")
        if error is not None:
            self._comm.allgather(_portable(error))

    def own_cells(self, geometry: Geometry) -> Array:
        parts = _partition(geometry, self.size) if self.rank == 0 else None
        self._check_others()
        return np.flatnonzero(self._comm.bcast(parts) == self.rank)

    def routes(self, ordered: bool) -> list[Factorise]:
        return [self._factorise]

    def _factorise(self, part: csr_matrix) -> Solve:
        petsc, count = self._petsc, part.shape[0]
        self._check_others()
        # Freeing is collective, so PETSc puts it off until all ranks are here.
        petsc.garbage_cleanup(self._comm)
        ends = count * np.arange(self.size + 1) // self.size
        own = slice(ends[self.rank], ends[self.rank + 1])
        rows: Any = sum(
            self._comm.alltoall([part[a:b] for a, b in zip(ends, ends[1:], strict=False)])
        )
        rows.sort_indices()
        if max(self.gathered(rows.nnz)) > np.iinfo(petsc.IntType).max:
            raise OverflowError(
                "A rank has more entries than PETSc's indices allow; use more ranks"
            )
        arrays = rows.indptr.astype(petsc.IntType), rows.indices.astype(petsc.IntType), rows.data
        matrix = petsc.Mat().createAIJ([(rows.shape[0], count)] * 2, csr=arrays, comm=self._comm)
        ksp = petsc.KSP().create(self._comm)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        ksp.setTolerances(rtol=1e-10)
        ksp.getPC().setType("lu")
        ksp.getPC().setFactorSolverType("mumps")
        if _is_symmetric(matrix):
            matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)  # but perhaps indefinite
            ksp.getPC().setType("cholesky")
            ksp.getPC().setFactorSolverType("mumps")
        ksp.setFromOptions()
        solution, load = matrix.createVecs()

        def solve(right: Array) -> Array:
            self._check_others()
            load.array[:] = right[own]
            ksp.solve(load, solution)
            if (reason := ksp.getConvergedReason()) < 0:
                if getattr(ksp.getPC(), "getFailedReason", int)() == _OUT_OF_MEMORY:
                    raise MemoryError("MUMPS")
                raise RuntimeError(f"PETSc's KSP stopped with the reason {reason}")
            whole = np.empty(count)
            self._comm.Allgatherv(solution.array_r, (whole, np.diff(ends)))
            return whole

        return solve


def _is_symmetric(matrix: Any) -> bool:
    vector, forward = matrix.createVecs()
    backward = forward.duplicate()
    vector.array[:] = np.cos(np.arange(*vector.owner_range) ** 2.0)
    matrix.mult(vector, forward)
    matrix.multTranspose(vector, backward)
    return (forward - backward).norm() <= 1e-12 * forward.norm()


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _partition(geometry: Geometry, count: int) -> Array:
    ncells, pairs = len(geometry.cells), geometry.cells.facet_cells
    if count == 1 or ncells < 4 * count:
        return np.arange(ncells) * count // ncells
    a, b = pairs[:, pairs[1] >= 0]
    graph = coo_matrix((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), (ncells, ncells)).tocsr()
    metis = require("pymetis", "mpi", "Sharing out a mesh")
    adjacency = metis.CSRAdjacency(graph.indptr, graph.indices)
    return np.asarray(metis.part_graph(count, adjacency, vweights=geometry.cells.sizes**2)[1])
