"""Train a classifier on labelled volumes, label others with it, and cross-validate it."""
