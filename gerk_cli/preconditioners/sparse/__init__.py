"""The parts of the sparse factors. They load SciPy, so `sparse_factor.py` imports them only when one is built."""
