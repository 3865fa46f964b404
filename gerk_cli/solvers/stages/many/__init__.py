"""Least squares for many right-hand sides, and for those with gaps or weights of their own."""
