"""NumPy's .npz: a zip archive of .npy members, which may together be one of SciPy's sparse matrices."""
