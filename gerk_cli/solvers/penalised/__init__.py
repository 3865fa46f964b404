"""The parts of `--alpha` that its methods and stages share."""
