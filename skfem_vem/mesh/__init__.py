"""``MeshPolygon``, which presents the three folders here as a scikit-fem mesh."""
