"""Sparse, low-rank and robust solutions of large linear systems stored on disk."""
