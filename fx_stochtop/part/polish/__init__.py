"""Moves the surface of a shape by its goals' gradients."""
