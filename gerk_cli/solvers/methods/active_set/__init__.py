"""The active-set method in `method.py`, and the models of A on which it can run."""
