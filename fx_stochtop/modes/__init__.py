"""Natural frequencies and buckling factors: eigenvalues, as responses."""
