"""The versions of the software in use, for provenance and for reports of faults."""

import platform
from functools import cache
from importlib.metadata import version

from . import __version__

_LIBRARIES = ("nibabel", "nilearn", "nipype", "numba", "numpy", "scipy")


@cache
def software_versions() -> dict[str, str]:
    """Return the version of this package, of Python, and of each library that shapes results."""
    versions = {"nipype_sd": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        versions[library] = version(library)
    return versions


def describe_versions() -> str:
    """Return a sentence that lists the versions and the platform."""
    versions = {**software_versions(), "pandas": version("pandas")}
    listed = ", ".join(f"{name} {number}" for name, number in versions.items())
    return f"The versions in use are {listed}, on {platform.system()} {platform.machine()}."
