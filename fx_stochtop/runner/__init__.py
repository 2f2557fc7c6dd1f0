"""A whole run, and watching it."""
