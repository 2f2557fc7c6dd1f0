"""Descriptions of a mesh, which can be built on a communicator."""
