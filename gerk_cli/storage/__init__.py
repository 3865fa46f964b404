"""A as rows that can be had a tile at a time: sources, stores and repacking."""
