"""The steps of a run. Each sets up its problem, and has the driver run the methods that solve it."""
