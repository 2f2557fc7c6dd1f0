"""Pictures, surfaces and files for other programs."""
