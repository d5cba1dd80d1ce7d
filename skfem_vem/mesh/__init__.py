"""Polygonal meshes: storage, geometry, repair, generation and refinement."""
