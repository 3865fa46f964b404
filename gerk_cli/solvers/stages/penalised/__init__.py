"""`--alpha`, given or chosen. Read `stage.py` first."""
