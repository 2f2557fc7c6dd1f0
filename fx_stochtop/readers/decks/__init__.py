"""The meshes in solver decks. meshio and gmsh miss their sets, surfaces and coordinate systems."""
