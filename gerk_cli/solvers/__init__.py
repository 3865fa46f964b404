"""The methods. A solver sees blocks and functions, never a file, a terminal or MPI."""
