"""Build a volume template from files, write it out, and register subjects to it."""
