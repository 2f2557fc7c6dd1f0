"""Hands a design over to other programs."""
