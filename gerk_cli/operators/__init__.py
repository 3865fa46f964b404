"""A as the methods use it: passes over its rows, wrappers, and the kernels of a pass."""
