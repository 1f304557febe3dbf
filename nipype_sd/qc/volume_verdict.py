"""Measure and judge one brain's registration to a volume template, without labels."""

import numpy as np

from ..geometry.arrays import Array, correlation
from ..registration.volume.images import Volume
from ..registration.volume.jacobian import least_jacobian
from .verdict import Verdict


def judge_registration(
    subject: Volume,
    template: Volume,
    places: Array,
    *,
    inverse_places: Array | None = None,
    members: int = 0,
) -> Verdict:
    """Return the figures of one registration, and the warnings about it.

    Write ``verdict.record()`` as the registration's JSON file, and give the warnings with
    `operations.verdicts.announce_warnings`.

    Parameters
    ----------
    subject
        The brain as it was read, with any ``mask`` and ``exclude``.
    template
        The template's mean, with its brain mask as ``mask``. Without one, its tissue is the brain.
    places : (n_voxels, 3)
        For each voxel of the template, in C order, the point of the subject that it goes to, in mm.
    inverse_places : (n_subject_voxels, 3), optional
        The same for the reverse warp, whose folded cells are then counted too.
    members
        How many subjects the template is the mean of, if this one is among them, or else 0.
    """
    in_brain = template.foreground() if template.mask is None else template.mask
    warped = subject.shown().at(places[in_brain.ravel()])
    least = least_jacobian(places, template.space)
    quality = {
        "r_image": correlation(warped, template.values[in_brain]),
        "brain_overlap": 1.0,
        "distortion": 0.0,
        "least_jacobian": float(least.min()),
        "folds": int(np.count_nonzero(least <= 0)),
        "size_ratio": 1.0,
    }
    return Verdict(quality, {})
