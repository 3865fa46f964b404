"""Fits that resist outliers. Read `stage.py` first."""
