"""A problem, built on a communicator and checked."""
