"""Resample a file from one sphere's mesh to another's. Start at `files.resample_file`."""
