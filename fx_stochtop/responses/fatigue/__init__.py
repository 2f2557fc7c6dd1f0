"""The damage that a history of loads does."""
