"""What a design does in all scenarios and between them, and whether its cut holds together."""
