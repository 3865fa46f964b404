"""The life of a run: inputs, log, checkpoint, signals and output."""
