"""What a user wants to lower or to limit: one number per scenario and load case."""
