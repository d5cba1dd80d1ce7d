"""How far a mesh is from the shape regularity that the error estimates assume."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_matrix

from ..._arrays import Array, dot
from ..._stored import Stored
from .geometry import CellBatch, Geometry


@dataclass(frozen=True, eq=False)
class Quality(Stored, stored_as="mesh.Quality"):
    """Each cell K, of diameter h_K, has three ratios that the theory needs bounded below."""

    star: Array  #: the radius of the largest disc from which all of K is visible, over h_K
    edge: Array  #: the shortest edge of K, over h_K
    size: Array  #: h_K over the largest diameter in the mesh

    @property
    def rho(self) -> float:
        """Return the least of all ratios, which is zero if a cell is not star-shaped."""
        return float(min(self.star.min(), self.edge.min(), self.size.min()))

    def __repr__(self) -> str:
        rows = {"star radius / h_K": self.star, "edge / h_K": self.edge, "h_K / h": self.size}
        lines = [f"{'':18}{'least':>10}{'median':>10}{'worst cell':>12}"]
        lines += [
            f"{name:18}{ratio.min():10.3g}{np.median(ratio):10.3g}{ratio.argmin():12}"
            for name, ratio in rows.items()
        ]
        return "\n".join([*lines, f"{np.sum(self.star == 0)} cells are not star-shaped"])


def quality(geometry: Geometry) -> Quality:
    star, edge = np.empty((2, len(geometry.cells)))
    for rows, batch in geometry.batches(weight=8):
        star[rows] = _kernel_radii(batch)
        edge[rows] = batch.edge_lengths.min(axis=1) / batch.diameter
    return Quality(star, edge, geometry.diameters / geometry.diameters.max())


def _kernel_radii(batch: CellBatch) -> Array:
    """Return the radius of the largest disc in each cell's kernel, over the cell's diameter.

    One linear program maximises every r, subject to n · centre + r ≤ n · vertex on each edge.
    """
    normals = batch.normals
    rows = np.repeat(np.arange(len(batch) * batch.n), 3)
    columns = 3 * (rows // batch.n) + np.tile(np.arange(3), len(rows) // 3)
    entries = np.stack([*normals, np.ones_like(normals[0])], axis=-1).ravel()
    optimum = linprog(
        np.tile([0, 0, -1], len(batch)),
        coo_matrix((entries, (rows, columns))),
        (dot(normals, batch.xy) / batch.diameter[:, None]).ravel(),
        bounds=(None, None),
    )
    radii = optimum.x[2::3]
    return np.where(radii > 1e-12, radii, 0)
