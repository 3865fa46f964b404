"""The methods for `--f tv`: FISTA, and the denoising that is its proximal step."""
