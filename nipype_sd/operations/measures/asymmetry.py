"""Subtract each right hemisphere's measures from the left one's, on a symmetric atlas.

On such an atlas a vertex and its mirror image have the same number.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...evaluation.group_maps import subject_moments
from ...geometry.arrays import Array
from ...io.files import read_maps, write_maps
from ...io.stored import scratch
from ..batch.files import LeftRightFiles


def write_asymmetry_maps(pairs: Iterable[LeftRightFiles], folder: Path) -> tuple[list[Path], Path]:
    """Write left minus right for each pair of maps, on the left hemisphere's mesh.

    Return those files, and a work file for group statistics. That has each measure's moments:
    its count, sum and sum of squares at every vertex, over the pairs of that name.
    """
    map_files = []
    summed_moments: dict[str, Array] = {}
    for i, pair in enumerate(pairs):
        differences = read_maps(pair.left) - read_maps(pair.right)
        asymmetry = differences[:, 0]
        path = folder / f"{i}_{pair.name}.shape.gii"
        map_files.append(write_maps(path, asymmetry, "L", f"{pair.name} L-R"))

        moments_so_far = summed_moments.get(pair.name, np.zeros(1))
        summed_moments[pair.name] = moments_so_far + subject_moments(asymmetry)

    return map_files, scratch.write_arrays(folder / "moments.npz", summed_moments)
