"""`--f tv`. Read `stage.py` first."""
