"""What a user states about the PDE: its fields and forms."""
