"""The options of a solve: their definitions, their values, and which go together."""
