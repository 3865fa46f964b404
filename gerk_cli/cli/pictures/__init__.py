"""What `gerk plot` draws. It needs matplotlib, which the extra `plot` brings."""
