"""What a user states about the PDE: forms, supports and loads."""
