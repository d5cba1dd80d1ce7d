"""MPI ranks: METIS shares out the cells, and PETSc solves."""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary
from zlib import crc32

import numpy as np
from scipy.sparse import coo_matrix

from .._arrays import Array
from .._extras import require
from ..mesh.core.geometry import Geometry
from .communicator import Communicator, Overlap
from .ghosted import GhostedOverlap, SolveFailed
from .gmres import Outcome

T = TypeVar("T")
#: PETSc measures in the Euclidean norm, which misses rough errors unless it falls this much more.
_WITHOUT_GRAM = 1e-1
#: Marks an error that all ranks have heard of, so that an outer block does not tell it again.
_IS_KNOWN = "_is_known_to_all_ranks"
#: The partitions of each geometry by the number of ranks, so that METIS runs once for a mesh.
_PARTITIONS: WeakKeyDictionary[Geometry, dict[int, Array]] = WeakKeyDictionary()


class _FailedElsewhere(BaseException):
    """Another rank has failed; the arguments are that rank and its error.

    It is no ``Exception``, so that no ``except Exception`` on the way out stops it.
    """


class PetscCommunicator(Communicator):
    """Several processes share a solve through ``comm``, a communicator of mpi4py or of PETSc."""

    def __init__(self, comm: Any) -> None:
        self._petsc = require("petsc4py.PETSc", "mpi", "Solving across processes")
        self._mpi = require("mpi4py.MPI", "mpi", "Solving across processes")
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
        """Raise if another rank has failed. Call it before every exchange, or a rank may hang."""
        for rank, failure in enumerate(self._comm.allgather(None)):
            if failure is not None:
                raise _FailedElsewhere(rank, failure)

    def __enter__(self) -> Communicator:
        self._check_others()  # for an outer block, which another rank may have left
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            try:
                self._check_others()
            except _FailedElsewhere as news:
                error = news
        if isinstance(error, _FailedElsewhere):
            rank, failure = error.args
            vars(failure)[_IS_KNOWN] = True
            raise failure from RuntimeError(f"The error occurred on rank {rank}.")
        if error is not None and _IS_KNOWN not in vars(error):
            self._comm.allgather(_portable(error))
            vars(error)[_IS_KNOWN] = True

    def own_cells(self, geometry: Geometry) -> Array:
        # Other machines may round the points otherwise.
        cells, points = crc32(geometry.cells.vertices.tobytes()), np.abs(geometry.p).sum()
        for other, size in self.gathered((cells, points)):
            if other != cells or abs(size - points) > 1e-9 * max(size, points):
                raise ValueError("The ranks have different meshes. All must make the same one.")
        parts = None
        if self.rank == 0:
            known = _PARTITIONS.setdefault(geometry, {})
            if self.size not in known:
                known[self.size] = _partition(geometry, self.size)
            parts = known[self.size]
        self._check_others()
        return np.flatnonzero(self._comm.bcast(parts) == self.rank)

    def owners(self, numbers: Array, count: int) -> Array:
        self._check_others()
        owners = np.full(count, self.size, dtype=np.int32)
        owners[numbers] = self.rank
        self._comm.Allreduce(self._mpi.IN_PLACE, owners, self._mpi.MIN)
        return owners

    def overlap(self, numbers: Array, count: int) -> Overlap:
        owners = self.owners(numbers, count)
        return GhostedOverlap(self._petsc, self._comm, self._check_others, owners, numbers)

    def gmres(
        self,
        operator: Callable[[Array], Array],
        target: Array,
        reduction: float,
        most: int,
        gram: Callable[[Array], Array] | None = None,
    ) -> Outcome:
        petsc, shell = self._petsc, _Shell(operator)
        sizes = len(target), None
        self._check_others()
        matrix = petsc.Mat().createPython((sizes, sizes), shell, comm=self._comm)
        matrix.setUp()
        ksp = petsc.KSP().create(self._comm)
        ksp.setOptionsPrefix("newton_")
        ksp.setOperators(matrix)
        ksp.setType("gmres")
        ksp.setGMRESRestart(most)
        ksp.getPC().setType("none")
        ksp.setTolerances(reduction if gram is None else reduction * _WITHOUT_GRAM, 0, max_it=most)
        options, name = petsc.Options("newton_"), "ksp_gmres_cgs_refinement_type"
        if is_ours := name not in options:  # older releases of petsc4py have no method for it
            options[name] = "refine_always"
        ksp.setFromOptions()
        if is_ours:
            del options[name]
        solution, load = matrix.createVecs()
        load.array[:] = target
        ksp.solve(load, solution)
        outcome = solution.array_r.copy(), ksp.getIterationNumber(), ksp.getConvergedReason() > 0
        for used in (ksp, matrix, solution, load):
            used.destroy()
        if shell.error is not None:
            raise shell.error
        return outcome


class _Shell:
    """A shell matrix applies the operator for PETSc, and keeps a failed solve's error for later.

    An error that passed through PETSc would end all processes.
    """

    def __init__(self, operator: Callable[[Array], Array]) -> None:
        self._operator = operator
        self.error: Exception | None = None

    def mult(self, matrix: object, vector: Any, image: Any) -> None:
        try:
            image.array[:] = self._operator(vector.array_r)
        except SolveFailed as error:  # on all ranks
            image.array[:] = np.nan
            self.error = error


def _portable(error: BaseException) -> BaseException:
    """Return a copy of the error, or a stand-in if it cannot be pickled."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _partition(geometry: Geometry, count: int) -> Array:
    """Return the rank, among ``count``, to which each cell goes."""
    ncells, pairs = len(geometry.cells), geometry.cells.facet_cells
    if count == 1 or ncells < 4 * count:
        return np.arange(ncells) * count // ncells
    a, b = pairs[:, pairs[1] >= 0]
    graph = coo_matrix((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), (ncells, ncells)).tocsr()
    metis = require("pymetis", "mpi", "Sharing out a mesh")
    adjacency = metis.CSRAdjacency(graph.indptr, graph.indices)
    return np.asarray(metis.part_graph(count, adjacency, vweights=geometry.cells.sizes**2)[1])


def communicator_of(comm: object) -> Communicator:
    return Communicator() if comm is None else PetscCommunicator(comm)
