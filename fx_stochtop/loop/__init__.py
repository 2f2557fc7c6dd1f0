"""The steps of one iteration. `optimize.iterate` puts them in order."""
