"""Zarr 2 and 3 in a folder, through zarr-python."""

LIBRARY_BYTES = 32 << 20
"""What zarr, its codecs and its threads add to the resident memory of the program."""
