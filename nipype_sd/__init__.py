"""Registration of cortical surfaces, volumes and fibre bundles for population studies."""

import os

__version__ = "0.2.0"

# Nipype otherwise asks a server for its latest version.
os.environ.setdefault("NIPYPE_NO_ET", "1")
