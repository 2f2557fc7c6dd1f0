"""Meshes, regions, rank groups, and the layouts of cell data."""
