"""The rotation that a registration starts from, whatever the two spheres' orientations."""
