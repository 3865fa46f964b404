"""What the machine grants a run: memory, limits, scratch space, threads and MPI."""
