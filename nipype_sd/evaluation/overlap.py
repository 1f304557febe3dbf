"""Agreement between two parcellations of one mesh, by area."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array
from ..labels.parcellation import Parcellation, is_cortex


@dataclass(frozen=True)
class Scores:
    """A measure for the whole cortex and for each structure. NaN where it is not defined.

    ``missed`` names the reference's structures that the prediction lacks.
    """

    overall: float
    structures: dict[str, float]
    missed: tuple[str, ...] = ()


def common_indices(
    predicted: Parcellation, reference: Parcellation, vertex_count: int
) -> tuple[list[str], Array, Array]:
    """Both parcellations as indices into one list of names."""
    if not len(predicted.index) == len(reference.index) == vertex_count:
        raise ValueError(
            f"{len(predicted.index)} predicted and {len(reference.index)} reference labels "
            f"for {vertex_count} vertices."
        )
    table = dict(sorted({**predicted.table, **reference.table}.items()))
    return list(table), predicted.indexed_by(table), reference.indexed_by(table)


def dice(predicted: Parcellation, reference: Parcellation, areas: Array) -> Scores:
    """Dice overlap, given each vertex's area.

    The overall figure is the Spherical Demons paper's: the share of the reference's cortex that is
    labelled correctly. A structure's is twice the common area over the sum of its two areas,
    wherever those lie.
    """
    if np.ndim(areas) != 1 or not np.isfinite(areas).all() or np.min(areas) < 0:
        raise ValueError("Areas must be one finite number a vertex, and none below 0.")
    names, ours, theirs = common_indices(predicted, reference, len(areas))
    common = np.bincount(theirs, areas * (ours == theirs), len(names))
    found, wanted = (np.bincount(index, areas, len(names)) for index in (ours, theirs))
    cortex = [i for i, name in enumerate(names) if is_cortex(name) and found[i] + wanted[i] > 0]
    structures = {names[i]: float(2 * common[i] / (found[i] + wanted[i])) for i in cortex}
    overall = common[cortex].sum() / wanted[cortex].sum() if wanted[cortex].any() else np.nan
    return Scores(float(overall), structures, tuple(names[i] for i in cortex if not found[i]))


def overreach(predicted: Parcellation, reference: Parcellation, areas: Array) -> float:
    """The area that only the prediction calls cortex, over the reference's cortex."""
    ours, theirs = (
        np.array([is_cortex(name) for name in labels.table])[labels.index]
        for labels in (predicted, reference)
    )
    return float(areas[ours & ~theirs].sum() / max(areas[theirs].sum(), 1e-30))
