"""Sparse matrices that are made of runs of numbers, whatever file holds the runs."""
