"""Publish a run's results: copy them into the output folder, and add them to its record."""
