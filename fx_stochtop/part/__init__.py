"""The smooth solid of a design."""
