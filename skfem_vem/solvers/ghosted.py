"""The ranks' parts of vectors and matrices, as PETSc's distributed ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, triu, vstack

from .._arrays import Array
from .communicator import Overlap
from .direct import Factorise, Solve, WorkspaceTooSmall

#: PETSc's reason for a factorisation that ran out of memory. Older releases of petsc4py give none.
_OUT_OF_MEMORY = 3
#: With these errors, MUMPS says that its own estimate of a workspace or a buffer was too low.
_OF_WORKSPACE = -8, -9, -14, -15, -17, -20


class SolveFailed(RuntimeError):
    """A distributed solve has failed, and all ranks raise this error at once."""


class GhostedOverlap(Overlap):
    """A rank has the unknowns ``numbers``; those whose ``owners`` are other ranks are its ghosts.

    ``check`` is called before every exchange.
    """

    def __init__(
        self, petsc: Any, comm: Any, check: Callable[[], None], owners: Array, numbers: Array
    ) -> None:
        self._petsc, self._comm, self._check = petsc, comm, check
        self._ends = np.cumsum([0, *np.bincount(owners, minlength=comm.size)[: comm.size]])
        # PETSc numbers the unknowns rank after rank.
        self._rows = np.empty(len(numbers), dtype=petsc.IntType)
        for rank in np.unique(theirs := owners[numbers]):
            places = np.searchsorted(np.flatnonzero(owners == rank), numbers[theirs == rank])
            self._rows[theirs == rank] = self._ends[rank] + places
        self._sizes = int(np.diff(self._ends)[comm.rank]), int(self._ends[-1])
        self._owned = petsc.Vec().createMPI(self._sizes, comm=comm)
        self._held = petsc.Vec().createSeq(len(numbers), comm=petsc.COMM_SELF)
        rows = petsc.IS().createGeneral(self._rows, comm=petsc.COMM_SELF)
        self._scatter = petsc.Scatter().create(self._owned, rows, self._held, None)

    def _collected(self, part: Array) -> Any:
        self._check()
        self._held.array[:] = part
        self._owned.set(0)
        self._scatter.scatter(self._held, self._owned, addv=True, mode="reverse")
        return self._owned

    def _spread(self, vector: Any) -> Array:
        self._scatter.scatter(vector, self._held, addv=False, mode="forward")
        return self._held.array_r.copy()

    def accumulated(self, part: Array) -> Array:
        return self._spread(self._collected(part))

    def routes(self, ordered: bool) -> list[Factorise]:
        return [self._factorise]

    def cholesky(self, ordered: bool) -> Factorise:
        return lambda upper: self._factorise((upper + triu(upper, 1).T).tocsr())

    def _matrix(self, part: csr_matrix) -> Any:
        """Sum the ranks' parts into a PETSc matrix, sending only the rows of ghosts."""
        petsc, comm, ends = self._petsc, self._comm, self._ends
        order = np.argsort(self._rows)
        cuts = np.searchsorted(self._rows[order], ends)
        part = csr_matrix(
            (part.data, self._rows[part.indices], part.indptr), (len(order), ends[-1])
        )
        pieces = [
            (self._rows[order[a:b]] - first, part[order[a:b]])
            for a, b, first in zip(cuts, cuts[1:], ends, strict=False)
        ]
        _, own = pieces[comm.rank]
        pieces[comm.rank] = order[:0], part[:0]
        self._check()
        places, others = zip(*comm.alltoall(pieces), strict=True)
        count = sum(map(len, places))
        sends = csr_matrix(
            (np.ones(count), (np.concatenate(places), np.arange(count))), (own.shape[0], count)
        )
        own = own + sends @ vstack(others, format="csr")
        own.sort_indices()
        self._check()
        if max(comm.allgather(own.nnz)) > np.iinfo(petsc.IntType).max:
            raise OverflowError(
                "A rank has more entries than PETSc's indices allow; use more ranks"
            )
        indices = (array.astype(petsc.IntType, copy=False) for array in (own.indptr, own.indices))
        return petsc.Mat().createAIJ([self._sizes] * 2, csr=(*indices, own.data), comm=comm)

    def _factorise(self, part: csr_matrix) -> Solve:
        petsc = self._petsc
        self._check()
        # Freeing is collective, so PETSc puts it off until all ranks are here.
        petsc.garbage_cleanup(self._comm)
        matrix = self._matrix(part)
        ksp = petsc.KSP().create(self._comm)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        ksp.setTolerances(rtol=1e-10)
        if is_symmetric := _is_symmetric(matrix):
            matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)  # but perhaps indefinite
        ksp.getPC().setType("cholesky" if is_symmetric else "lu")
        ksp.getPC().setFactorSolverType("mumps")
        try:
            ksp.setFromOptions()
        except petsc.Error as error:
            raise SolveFailed(f"PETSc refuses one of its options: {error}") from None
        solution = self._owned.duplicate()

        def solve(right: Array) -> Array:
            ksp.solve(self._collected(right), solution)
            if (reason := ksp.getConvergedReason()) < 0:
                pc = ksp.getPC()
                _check_workspace(pc)
                if hasattr(pc, "getFailedReason") and pc.getFailedReason() == _OUT_OF_MEMORY:
                    raise SolveFailed("MUMPS is out of memory")
                raise SolveFailed(
                    f"PETSc's KSP stopped with the reason {reason}; check any -ksp and -pc options"
                )
            return self._spread(solution)

        return solve


def _check_workspace(pc: Any) -> None:
    is_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
    if is_mumps and (code := pc.getFactorMatrix().getMumpsInfog(1)) in _OF_WORKSPACE:
        raise WorkspaceTooSmall(
            f"MUMPS has reserved too little workspace (its error {code}). Give it more with "
            "PETSc's option -mat_mumps_icntl_14 200, which is a margin in percent."
        )


def _is_symmetric(matrix: Any) -> bool:
    vector, forward = matrix.createVecs()
    backward = forward.duplicate()
    vector.array[:] = np.cos(np.arange(*vector.owner_range) ** 2.0)
    matrix.mult(vector, forward)
    matrix.multTranspose(vector, backward)
    return (forward - backward).norm() <= 1e-12 * forward.norm()
