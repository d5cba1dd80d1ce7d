"""The error of meshes and mesh files."""


class MeshError(ValueError):
    """The input does not describe a valid plane polygonal mesh."""
