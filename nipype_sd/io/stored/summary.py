"""Write and read a subject's *summary*: what a group run needs of it, and no other output holds.

With it, a group run gathers the subject without reading its mesh again.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array
from ..endings import PathLike
from .archive import open_archive, write_archive

VERSION = 1
"""The version of the format."""

_KIND = "subject summary"


class Summary(NamedTuple):
    """What a group run needs of one hemisphere of one scan.

    Attributes
    ----------
    signature : ndarray
        A sample of its registered curvature, which shows up one brain under two names.
    anatomy : mapping of str to mapping of str to ndarray
        By a key of the mesh and then by name, its vertex areas, sulcal depth and curvature.
    regions : mapping of str to bytes
        By a key of the parcellation, the rows of its regions as JSON, with no rounding.
    """

    signature: Array
    anatomy: Mapping[str, Mapping[str, Array]]
    regions: Mapping[str, bytes]


def write_summary(path: PathLike, summary: Summary) -> Path:
    """Write a summary, and return its path."""
    arrays = {"signature": summary.signature}
    for mesh_key, maps in summary.anatomy.items():
        for name, values in maps.items():
            arrays[f"anatomy/{mesh_key}/{name}"] = values
    for parcellation_key, rows in summary.regions.items():
        arrays[f"regions/{parcellation_key}"] = np.frombuffer(rows, np.uint8)
    return write_archive(path, _KIND, VERSION, {}, arrays)


def read_summary(path: PathLike) -> Summary:
    """Read a file from `write_summary`."""
    anatomy: dict[str, dict[str, Array]] = defaultdict(dict)
    regions = {}
    with open_archive(path, _KIND, VERSION) as (_, arrays):
        for member in arrays:
            match member.split("/"):
                case ["anatomy", mesh_key, name]:
                    anatomy[mesh_key][name] = arrays[member]
                case ["regions", parcellation_key]:
                    regions[parcellation_key] = arrays[member].tobytes()
        return Summary(arrays["signature"], dict(anatomy), regions)
