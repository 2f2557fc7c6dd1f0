"""Random loads as combinations of a few, so that a few states give every scenario's."""
