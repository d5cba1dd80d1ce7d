"""New meshes: structured, Voronoi, dual, agglomerated and refined."""
