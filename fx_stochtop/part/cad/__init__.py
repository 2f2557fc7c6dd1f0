"""A solid as CAD has it: true planes and cylinders, and splines for the rest."""
