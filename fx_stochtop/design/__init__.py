"""From the design variables to the physical density, and back."""
