"""Seeded test problems."""
