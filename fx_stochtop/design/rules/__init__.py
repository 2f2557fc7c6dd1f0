"""Manufacturing rules: the steps between the filter and the projection, with their adjoints."""
