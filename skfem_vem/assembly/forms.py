"""scikit-fem's forms, assembled without padding."""

from typing import Any

import numpy as np
import skfem
from skfem import AbstractBasis
from skfem.assembly.form.coo_data import COOData

from .._arrays import Array
from ..mesh.padded import PaddedMesh
from .asm import assembled


class _LocalData(COOData):
    def tolocal(self, basis: AbstractBasis | None = None) -> Array:
        """Return the local arrays; with a facet basis on polygons, add each to its cells once."""
        if basis is None or not isinstance(basis.mesh, PaddedMesh):
            return super().tolocal(basis)
        local = super().tolocal()
        sums = np.zeros((basis.mesh.nelements + 1, *local.shape[1:]), local.dtype)
        for cells in basis.mesh.f2t[:, np.asarray(basis.find)]:
            np.add.at(sums, cells, local)
        return sums[:-1]


class _Unpadded:
    def assemble(self, *args: AbstractBasis, **kwargs: Any) -> Any:
        """Return the matrix, vector or number for the bases; keywords become entries of ``w``."""
        return assembled(self, args, kwargs)


class _WithLocalData(_Unpadded):
    def elemental(self, *args: AbstractBasis, **kwargs: Any) -> COOData:
        """Return the entries before they are summed, padded as in scikit-fem."""
        return _LocalData(**vars(super().elemental(*args, **kwargs)))  # type: ignore[misc]


class BilinearForm(_WithLocalData, skfem.BilinearForm):
    """This form is scikit-fem's ``BilinearForm``, with an ``assemble`` that works like :func:`asm`.

    On a basis over stock elements it is scikit-fem's.

    Parameters
    ----------
    form : function or form, optional
        Takes ``u``, ``v`` and ``w`` to the integrand. Without it, the result is a decorator.
    dtype, nthreads, params
        As in scikit-fem.

    Examples
    --------
    >>> from skfem_vem import Basis, BilinearForm, ElementVemH1, MeshPolygon
    >>> basis = Basis(MeshPolygon.init_squares(2), ElementVemH1())
    >>> print(f"{BilinearForm(lambda u, v, w: u * v).assemble(basis).sum():.2f}")
    1.00
    """


class LinearForm(_WithLocalData, skfem.LinearForm):
    """This form is scikit-fem's ``LinearForm``, with an ``assemble`` that works like :func:`asm`.

    On a basis over stock elements it is scikit-fem's.

    Parameters
    ----------
    form : function or form, optional
        Takes ``v`` and ``w`` to the integrand. Without it, the result is a decorator.
    dtype, nthreads, params
        As in scikit-fem.

    Examples
    --------
    >>> from skfem_vem import Basis, LinearForm, ElementVemH1, MeshPolygon
    >>> basis = Basis(MeshPolygon.init_squares(2), ElementVemH1())
    >>> print(f"{LinearForm(lambda v, w: w.x[0] * v).assemble(basis).sum():.2f}")
    0.50
    """


class Functional(_Unpadded, skfem.Functional):
    """This form is scikit-fem's ``Functional``, with an ``assemble`` that works like :func:`asm`.

    On a basis over stock elements it is scikit-fem's.

    Parameters
    ----------
    form : function or form, optional
        Takes ``w`` to the integrand. Without it, the result is a decorator.
    dtype, nthreads, params
        As in scikit-fem.

    Examples
    --------
    >>> from skfem_vem import Basis, Functional, ElementVemH1, MeshPolygon
    >>> basis = Basis(MeshPolygon.init_squares(2), ElementVemH1())
    >>> print(f"{Functional(lambda w: w.x[0] * w.x[1]).assemble(basis).sum():.2f}")
    0.25
    """
