"""Subtract each right hemisphere's measures from the left one's, on a symmetric atlas.

On such an atlas a vertex and its mirror image have the same number.
"""

from collections.abc import Iterable
from pathlib import Path

from ...io.files import read_maps, write_maps
from ..batch.files import LeftRightFiles


def write_asymmetry_maps(pairs: Iterable[LeftRightFiles], folder: Path) -> list[Path]:
    """Write left minus right for each pair of maps, on the left hemisphere's mesh."""
    map_files = []
    for i, pair in enumerate(pairs):
        differences = read_maps(pair.left) - read_maps(pair.right)
        path = folder / f"{i}_{pair.name}.shape.gii"
        map_files.append(write_maps(path, differences[:, 0], "L", f"{pair.name} L-R"))
    return map_files
