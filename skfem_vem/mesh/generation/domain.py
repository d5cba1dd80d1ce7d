"""The regions that can be meshed: polygons with holes, and ellipses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, Masked, cross, length, plain
from ..._stored import Stored
from ..core.boxtree import BoxTree
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.geometry import signed_areas
from ..core.locate import nearest_on_segments
from ..repair.check import check_simple, segments_cross

#: Corners are the same if they are closer than this share of their ring's width.
_SAME = 1e-13


@dataclass(frozen=True)
class Ellipse(Stored, stored_as="mesh.Ellipse"):
    """An ellipse is a domain for :meth:`MeshPolygon.init_voronoi`, by default the unit disc.

    Parameters
    ----------
    radii : float or (2,)
        One radius, or the two semi-axes.
    center : (2,)
        Its middle.
    angle : float
        From the x-axis to the first semi-axis, in radians.

    Examples
    --------
    >>> from skfem_vem import Ellipse, MeshPolygon
    >>> mesh = MeshPolygon.init_voronoi(50, Ellipse((2, 1)))
    >>> print(f"{mesh.areas.sum():.0f}")
    6
    """

    radii: float | tuple[float, float] = 1.0
    center: tuple[float, float] = (0.0, 0.0)
    angle: float = 0.0

    def __post_init__(self) -> None:
        radii = plain(self.radii, "radii", float)
        if radii.shape not in ((), (2,)) or not (np.isfinite(radii) & (radii > 0)).all():
            raise MeshError(f"An ellipse needs one or two positive radii, not {self.radii!r}.")
        if (
            np.shape(self.center) != (2,)
            or not np.isfinite([*plain(self.center, "center", float), self.angle]).all()
        ):
            raise MeshError("An ellipse needs a finite center (x, y) and a finite angle.")
        for name in ("radii", "center"):
            if not isinstance(given := getattr(self, name), int | float | tuple | list):
                object.__setattr__(self, name, plain(given, name, float))


def _axes(ellipse: Ellipse) -> Array:
    cos, sin = np.cos(ellipse.angle), np.sin(ellipse.angle)
    return np.array([[cos, -sin], [sin, cos]]) * ellipse.radii


def _inscribed(ellipse: Ellipse, count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return onto_axes(ellipse, np.array([np.cos(angles), np.sin(angles)]))


def onto_axes(ellipse: Ellipse, x: Array) -> Array:
    """Apply the affine map that takes the unit disc to the ellipse."""
    return _axes(ellipse) @ x + np.reshape(ellipse.center, (2, 1))


def onto_ellipse(ellipse: Ellipse, x: Array) -> Array:
    """Move points onto the ellipse, along the rays from its centre."""
    center = np.reshape(ellipse.center, (2, 1))
    return center + (x - center) / length(np.linalg.solve(_axes(ellipse), x - center))


#: Corners ``(2, n)``, an :class:`Ellipse`, a Shapely polygon, or ``None`` for the unit square.
Region = Any


@dataclass(frozen=True, eq=False)
class Domain:
    """A domain lies on the left of closed rings of corners: the outer one, then the holes."""

    p: Array
    rings: Connectivity

    @classmethod
    def of(cls, domain: Region, ncells: int) -> "Domain":
        """Convert any kind of :data:`Region`; an ellipse gets more corners for more cells."""
        if isinstance(domain, cls):
            return domain
        if domain is None:
            domain = [[0, 1, 1, 0], [0, 0, 1, 1]]
        if isinstance(domain, Ellipse):
            p = _inscribed(domain, max(720, 40 * int(np.sqrt(ncells))))
            return cls(p, Connectivity(np.arange(p.shape[1]), np.array([p.shape[1]])))
        if hasattr(domain, "geom_type"):
            domain = _only_polygon(domain)
            given = [np.array(ring.coords).T[:2] for ring in (domain.exterior, *domain.interiors)]
        else:
            given = [domain]
        outlines = [_ring(corners, hole=index > 0) for index, corners in enumerate(given)]
        p = np.hstack(outlines)
        result = cls(p, Connectivity(np.arange(p.shape[1]), np.array([len(r.T) for r in outlines])))
        result._check_holes()
        return result

    @cached_property
    def sides(self) -> Array:
        return self.p[:, self.rings.ends] - self.p

    @cached_property
    def tree(self) -> BoxTree:
        """Return a search tree of the sides' bounding boxes."""
        end = self.p[:, self.rings.ends]
        return BoxTree(np.minimum(self.p, end), np.maximum(self.p, end))

    def contains(self, x: Array) -> Array:
        """Tell whether each point is inside, by its winding number along a ray to the right."""
        winding = np.zeros(x.shape[1])
        for i, side in self.tree.meeting(x, x + [[np.inf], [0]]):
            y = x[1, i]
            upward = (self.p[1, side] <= y).astype(int) - (self.p[1, self.rings.ends[side]] <= y)
            ahead = upward * cross(self.sides[:, side], x[:, i] - self.p[:, side]) > 0
            winding += np.bincount(i, upward * ahead, minlength=len(winding))
        return winding > 0

    def _check_holes(self) -> None:
        end, owner = self.p[:, self.rings.ends], self.rings.owner
        size = np.ptp(self.p, axis=1).max()
        for i, j in self.tree.meeting(np.minimum(self.p, end), np.maximum(self.p, end)):
            i, j = i[owner[i] != owner[j]], j[owner[i] != owner[j]]
            start, side = self.p, self.sides
            if segments_cross(start[:, i], side[:, i], start[:, j], side[:, j], 0.0).any():
                raise MeshError("A hole of the domain crosses its outline or another hole.")
            gaps = nearest_on_segments(start[:, i], start[:, j], side[:, j])[1]
            if (gaps <= 1e-9 * size).any():
                raise MeshError("A hole of the domain touches its outline or another hole.")
        if (np.abs(signed_areas(self.p, self.rings))[1:] < (1e-5 * size) ** 2).any():
            raise MeshError("A hole is too small to mesh: below 1e-5 of the domain's width.")
        beside = self.p + self.sides / 2 + 1e-6 * np.array([-self.sides[1], self.sides[0]])
        if not self.contains(beside[:, owner > 0]).all():
            raise MeshError("A hole of the domain lies outside it or in another hole.")


def _only_polygon(shape: Any) -> Any:
    """Return the one polygon of a Shapely geometry, or raise.

    A layer of a map often holds a polygon as a collection of one part.
    """
    if not isinstance(shape.geom_type, str):
        raise MeshError("The domain must be one polygon, not a table of them: pick one.")
    while len(parts := getattr(shape, "geoms", [])) == 1:
        shape = parts[0]
    if shape.geom_type == "MultiPolygon" and len(parts):
        raise MeshError(
            f"The domain must be one polygon, but has {len(parts)} parts. Mesh each of "
            "domain.geoms, and join the meshes with +."
        )
    if shape.geom_type != "Polygon" or shape.is_empty:
        raise MeshError(f"The domain must be one polygon, not {str(shape)[:40]}.")
    return shape


def _ring(corners: ArrayLike, hole: bool) -> Array:
    try:
        p = plain(corners, "the corners", float).copy()
    except Masked:
        raise
    except (TypeError, ValueError):
        p = np.empty(0)
    if p.ndim != 2 or len(p) != 2 or not np.isfinite(p).all():
        raise MeshError(
            "The domain must be an array (2, n) of finite corners, a Shapely polygon or an "
            f"Ellipse; got {type(corners).__name__} of shape {p.shape}."
        )
    if p.size:  # A corner may repeat the next up to rounding, as the last of a closed ring does.
        rounding = _SAME * np.ptp(p, axis=1).max() + 4 * np.spacing(np.abs(p).max())
        p = p[:, length(p - np.roll(p, -1, axis=1)) > rounding]
    ring = Connectivity(np.arange(p.shape[1]), np.array([p.shape[1]]))
    try:
        check_simple(p, ring)
    except MeshError as error:
        subject = "A hole of the domain" if hole else "The domain"
        raise MeshError(str(error).replace("Cell 0", subject)) from None
    return p[:, ::-1] if (signed_areas(p, ring)[0] > 0) == hole else p
