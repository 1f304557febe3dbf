"""Agreement between two parcellations of one mesh, by area."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array
from ..labels.parcellation import Parcellation, is_cortex, merge_tables


@dataclass(frozen=True)
class Scores:
    """A measure for the whole cortex and for each structure. NaN where it is not defined."""

    overall: float
    structures: dict[str, float]


def common_indices(
    predicted: Parcellation, reference: Parcellation, vertex_count: int
) -> tuple[list[str], Array, Array]:
    """Both parcellations as indices into one list of names."""
    if not len(predicted.index) == len(reference.index) == vertex_count:
        raise ValueError(
            f"{len(predicted.index)} predicted and {len(reference.index)} reference labels "
            f"for {vertex_count} vertices."
        )
    table = merge_tables([reference.table, predicted.table])
    return list(table), predicted.indexed_by(table), reference.indexed_by(table)


def dice(predicted: Parcellation, reference: Parcellation, areas: Array) -> Scores:
    """Dice overlap, given each vertex's area. What the reference leaves unlabelled is out.

    The overall figure is the Spherical Demons paper's: the share of cortex labelled correctly.
    A structure's is twice the common area over the sum of its two areas.
    """
    names, ours, theirs = common_indices(predicted, reference, len(areas))
    areas = areas * np.array([is_cortex(name) for name in names])[theirs]
    common = np.bincount(theirs, areas * (ours == theirs), len(names))
    both = np.bincount(ours, areas, len(names)) + np.bincount(theirs, areas, len(names))
    structures = {
        name: float(2 * common[i] / both[i])
        for i, name in enumerate(names)
        if is_cortex(name) and both[i] > 0
    }
    return Scores(float(common.sum() / areas.sum()) if areas.any() else np.nan, structures)
