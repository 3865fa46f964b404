"""File formats: one file each to detect, read and write."""
