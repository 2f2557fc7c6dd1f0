"""The continuous stochastic gradient method. It knows arrays, and no finite elements."""
