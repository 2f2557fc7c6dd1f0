"""Quadratic simplices that fit a solid."""
