"""How the part is mounted and loaded: as the user states it, and on a mesh."""
