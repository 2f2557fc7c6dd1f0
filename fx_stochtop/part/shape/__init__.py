"""The smooth shape of a design: where a cubic B-spline is positive."""
