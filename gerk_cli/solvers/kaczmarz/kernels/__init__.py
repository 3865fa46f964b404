"""The row and column steps of the paper's methods, on blocks of a dense or sparse matrix."""
