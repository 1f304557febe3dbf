"""Measure, by area, how far two parcellations of one mesh agree."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array
from ..labels.parcellation import Parcellation, is_cortex


@dataclass(frozen=True)
class Scores:
    """How well a predicted parcellation agrees with a reference, from `dice` or `boundary_error`.

    Attributes
    ----------
    overall : float
        The score of the whole cortex. It is NaN if there is nothing to score.
    structures : dict of str to float
        Each cortical structure's score, in order of their names. It is NaN where not defined.
    missed : tuple of str
        The names of the reference's structures that the prediction lacks.
    """

    overall: float
    structures: dict[str, float]
    missed: tuple[str, ...] = ()


class CommonIndices(NamedTuple):
    """Two parcellations, each as an index (n_vertices,) into one sorted list of region names."""

    names: list[str]
    predicted: Array
    reference: Array


def index_by_common_names(
    predicted: Parcellation, reference: Parcellation, n_vertices: int
) -> CommonIndices:
    """Renumber two parcellations alike. Raise a `ValueError` unless both have ``n_vertices``."""
    if len(predicted.index) != n_vertices or len(reference.index) != n_vertices:
        raise ValueError(
            f"{len(predicted.index)} predicted and {len(reference.index)} reference labels "
            f"for {n_vertices} vertices."
        )

    colours = dict(predicted.table)
    colours.update(reference.table)
    names = sorted(colours)
    table = {name: colours[name] for name in names}
    return CommonIndices(names, predicted.indexed_by(table), reference.indexed_by(table))


def dice(predicted: Parcellation, reference: Parcellation, areas: Array) -> Scores:
    """Measure the Dice overlap of a predicted parcellation with a reference.

    Structures are matched by name. Those that are not cortex, such as the medial wall, get no
    score.

    Parameters
    ----------
    predicted, reference : Parcellation
        Two parcellations of one mesh.
    areas : ndarray of shape (n_vertices,)
        Each vertex's area in any unit, as from :func:`nipype_sd.geometry.vertex_areas`.

    Returns
    -------
    scores : Scores
        Scores from 0 to 1. A structure's is twice the area that is common to its prediction and
        its reference, over the sum of their whole areas.

        The overall score is that of the Spherical Demons paper: the fraction of the reference's
        cortex that is labelled correctly. It ignores what is predicted outside that cortex.

    Raises
    ------
    ValueError
        If an area is negative or not finite, or the three arguments differ in length.

    See Also
    --------
    boundary_error : Measure the distance between the same structures' borders.

    Examples
    --------
    >>> import numpy as np
    >>> from nipype_sd.evaluation import dice
    >>> from nipype_sd.labels import Parcellation
    >>> table = {"cuneus": (220, 20, 100), "lingual": (225, 140, 140)}
    >>> reference = Parcellation(np.array([0, 0, 1, 1]), table)
    >>> predicted = Parcellation(np.array([0, 1, 1, 1]), table)
    >>> scores = dice(predicted, reference, areas=np.ones(4))
    >>> scores.overall, scores.structures["lingual"]
    (0.75, 0.8)
    """
    if np.ndim(areas) != 1 or not np.isfinite(areas).all() or np.min(areas) < 0:
        raise ValueError("Areas must be one finite number a vertex, and none below 0.")

    names, predicted_index, reference_index = index_by_common_names(
        predicted, reference, len(areas)
    )
    n_regions = len(names)

    correct_areas = np.where(predicted_index == reference_index, areas, 0)
    common_area = np.bincount(reference_index, weights=correct_areas, minlength=n_regions)
    predicted_area = np.bincount(predicted_index, weights=areas, minlength=n_regions)
    reference_area = np.bincount(reference_index, weights=areas, minlength=n_regions)
    summed_area = predicted_area + reference_area

    regions = [i for i, name in enumerate(names) if is_cortex(name) and summed_area[i] > 0]
    overall = np.nan
    if reference_area[regions].any():
        overall = float(common_area[regions].sum() / reference_area[regions].sum())

    return Scores(
        overall=overall,
        structures={names[i]: float(2 * common_area[i] / summed_area[i]) for i in regions},
        missed=tuple(names[i] for i in regions if predicted_area[i] == 0),
    )


def false_cortex_fraction(predicted: Parcellation, reference: Parcellation, areas: Array) -> float:
    """Return the area that only the prediction calls cortex, over the reference's cortex."""
    in_predicted_cortex = _find_cortex(predicted)
    in_reference_cortex = _find_cortex(reference)

    excess_area = areas[in_predicted_cortex & ~in_reference_cortex].sum()
    reference_area = max(areas[in_reference_cortex].sum(), 1e-30)  # never 0
    return float(excess_area / reference_area)


def _find_cortex(labels: Parcellation) -> Array:
    """Return a mask (n_vertices,) that is True where the label is a cortical structure."""
    region_is_cortex = np.array([is_cortex(name) for name in labels.table])
    return region_is_cortex[labels.index]
