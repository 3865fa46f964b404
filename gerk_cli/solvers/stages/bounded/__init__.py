"""Fits within bounds and a sum. Read `stage.py` first."""
