"""Apache Parquet, through pyarrow."""

LIBRARY_BYTES = 64 << 20
"""What pyarrow adds to the resident memory of the program."""
