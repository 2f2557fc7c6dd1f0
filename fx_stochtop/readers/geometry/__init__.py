"""From a CAD file or a closed surface to a mesh."""
