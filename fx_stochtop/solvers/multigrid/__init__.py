"""Geometric multigrid, for matrices that are sums of cell matrices."""
