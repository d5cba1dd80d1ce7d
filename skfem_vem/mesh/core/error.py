"""The error of meshes and mesh files."""


class MeshError(ValueError):
    """The input does not describe a valid plane polygonal mesh.

    Examples
    --------
    >>> from skfem_vem import MeshError, MeshPolygon
    >>> try:
    ...     MeshPolygon.from_cells([[0, 1, 2], [0, 0, 0]], [[0, 1, 2]])
    ... except MeshError as error:
    ...     print("zero area" in str(error))
    True
    """
