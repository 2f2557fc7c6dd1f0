"""Measures a solid against the manufacturing rules, on its surface and not on its shape's field."""
