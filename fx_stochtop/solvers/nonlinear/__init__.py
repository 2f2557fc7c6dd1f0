"""For a residual that is nonlinear in the state."""
