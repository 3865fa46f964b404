"""Changes of the unknowns, which wrap A before the solve and map x back after it."""
