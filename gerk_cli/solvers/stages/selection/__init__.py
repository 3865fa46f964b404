"""Stage 2: among the x that give the best fit, the simplest. Read `simplest.py` first."""
