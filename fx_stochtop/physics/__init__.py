"""State equations as UFL forms, their solution and their gradients."""
