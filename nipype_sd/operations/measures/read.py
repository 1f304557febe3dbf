"""Read a subject's measures, such as thickness, with NaN wherever they have no true value."""

import numpy as np

from ...geometry.arrays import Array
from ...geometry.hemisphere import Hemisphere
from ...io.cortex import find_missing, read_cortex
from ...io.vertex_data import read_measure
from ..batch.files import HemisphereFiles


def read_masked_measures(subject: HemisphereFiles, hemisphere: Hemisphere) -> dict[str, Array]:
    """Read a hemisphere's measures, in the order of their names. Each has shape (n_vertices,).

    A measure is NaN outside the hemisphere's mask, and where its description and the subject's
    cortex label say that it is missing.
    """
    n_vertices = len(hemisphere.white)
    is_cortex = None
    if subject.cortex:
        is_cortex = read_cortex(subject.cortex, subject.white, n_vertices)

    measures = {}
    for name in sorted(subject.measures):
        values = read_measure(subject.measures[name], subject.white, n_vertices)
        is_missing = find_missing(values, subject.descriptions[name], is_cortex)
        values = np.where(is_missing, np.nan, values)
        measures[name] = set_masked_to_nan(values, hemisphere.mask)
    return measures


def set_masked_to_nan(values: Array, mask: Array | None) -> Array:
    """Return a map in double precision, with NaN where the mask is False. None masks nothing."""
    is_used = True if mask is None else mask
    return values + np.where(is_used, 0, np.nan)
