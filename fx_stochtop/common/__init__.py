"""Errors, checks of settings, and MPI."""
