"""Judge whether a brain's registration to a template can be trusted, without labels or a cohort.

A *verdict* is ``sound``, or else names the kinds of warning that apply: ``skull``, ``incomplete``,
``poor fit``, ``other size``, ``stretched``, ``turned`` or ``folded``. The limits lie between what
sound brains and spoilt ones were measured to give; see docs/volume-report.md.

A mirror image is not found. It fits the template about as well as another person's brain does.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..defaults import SMOOTHNESS
from ..geometry.arrays import Array
from ..registration.volume.contrast import (
    MIN_CONTRAST_LIKENESS,
    MIN_LIKENESS_BY_CHANCE,
    measure_contrast_likeness,
)
from ..registration.volume.images import Volume
from ..registration.volume.lattice import fit_affine_to_points
from ..registration.volume.skull import MAX_SKULL_CONTRAST, skull_contrast
from .verdict import MAX_SIZE_RATIO, MIN_SIZE_RATIO, Verdict
from .volume_quality import VolumeFit, measure_volume_fit

OUTLIER = "outlier"
"""A cohort's verdict on a registration that is sound by itself, but far worse than the others."""

# A fit is poor under either correlation. The second is with the template's other members, which
# in a small cohort are few, and so agree less.
_POOR_CORRELATION = 0.75
_POOR_CORRELATION_WITH_OTHERS = 0.55

# A higher smoothness asks for a looser fit, so each doubling takes this fraction off both.
_ALLOWANCE_PER_DOUBLING = 0.15

# The demons can bend a FLAIR nearly into a fit, so under this the contrast is measured too.
_SURE_CORRELATION = 0.9
_N_AFFINE_POINTS = 20_000

_MAX_MISSING_FRACTION = 0.05
_MAX_STRETCH = 1.4  # of one axis over another
_MAX_DEGREES = 60

# A skull counts against an image only if the template's skull contrast is under this.
_PLAIN_BRAIN_CONTRAST = 0.125
_BRIGHTEST_QUANTILE = 0.97


def judge_registration(
    subject: Volume,
    template: Volume,
    places: Array,
    *,
    inverse_places: Array | None = None,
    members: int = 0,
    smoothness: float = SMOOTHNESS,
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
    smoothness
        The registration's factor on the smoothing of its warp.
    """
    subject = subject.shown()
    fit = measure_volume_fit(subject, template, places, inverse_places, members)

    warnings = _check_content(subject, template, fit, smoothness)
    may_be_other_contrast = fit.figures["r_image"] < _SURE_CORRELATION and "skull" not in warnings
    limit = MIN_LIKENESS_BY_CHANCE if warnings else MIN_CONTRAST_LIKENESS
    if may_be_other_contrast and _measure_likeness(subject, template, places) < limit:
        warnings["poor fit"] = (
            "seems to be of another contrast than the template, as a T2 is to a T1, so its warp "
            "bends the anatomy. Give an image of the template's contrast, or leave it out."
        )
    if not warnings:  # The affine map of a failed registration says nothing about the header.
        warnings = _check_header(fit.figures)
    if fit.figures["folds"]:
        warnings["folded"] = (
            f"has a warp that folds {fit.figures['folds']} cells, so it cannot be reversed there. "
            "Raise --smoothness."
        )
    return Verdict(fit.figures, warnings)


def _check_content(
    subject: Volume, template: Volume, fit: VolumeFit, smoothness: float
) -> dict[str, str]:
    """Return the warnings, by kind, that an image is not of a whole brain like the template's."""
    warnings = {}
    if fit.missing_fraction > _MAX_MISSING_FRACTION:
        warnings["incomplete"] = (
            f"has nothing where {fit.missing_fraction:.0%} of the template's brain is. Check its "
            "field of view and its brain mask. If that part is truly missing, mark it in a mask "
            "for --exclude."
        )

    correlation = fit.figures["r_image"]
    leniency = 1 - _ALLOWANCE_PER_DOUBLING * np.log2(max(smoothness, 1))
    fits_template = correlation >= leniency * _POOR_CORRELATION
    fits_others = fit.correlation_with_others >= leniency * _POOR_CORRELATION_WITH_OTHERS
    if fits_template and fits_others:
        return warnings

    if _has_skull_unlike(subject, template):
        warnings = {
            "skull": "seems to have a skull, which the template has not. Strip the skull, or put "
            "a brain mask beside the image."
        }
    if warnings:  # The other warning has given the cause.
        advice = "Do not use this result."
    else:
        advice = "Check that it is a whole brain with no skull, and of the template's contrast."
    if not fits_template:
        problem = f"fits the template poorly (correlation {correlation:.2f})"
    else:
        problem = f"fits the other subjects poorly (correlation {fit.correlation_with_others:.2f})"
    warnings["poor fit"] = f"{problem}. {advice}"
    return warnings


def _measure_likeness(subject: Volume, template: Volume, places: Array) -> float:
    """Return how alike the contrasts are, under the affine map that is nearest to the warp."""
    voxels, points = template.tissue(_N_AFFINE_POINTS)
    to_subject = fit_affine_to_points(points, places[voxels])
    if np.linalg.det(to_subject) <= 0:
        return np.nan

    aligned = replace(subject, affine=np.linalg.solve(to_subject, subject.affine))
    return measure_contrast_likeness(aligned, template)


def _has_skull_unlike(subject: Volume, template: Volume) -> bool:
    """Return whether the subject seems to have a skull, and the template none."""
    if _measure_skull_contrast(subject) <= MAX_SKULL_CONTRAST:
        return False
    return _measure_skull_contrast(template) < _PLAIN_BRAIN_CONTRAST


def _measure_skull_contrast(image: Volume) -> float:
    """Return the `skull_contrast` of an image of any brightness, whose background is 0."""
    tissue = image.values[image.foreground()]
    if not len(tissue):
        return 0.0
    brightest = np.float32(np.quantile(tissue, _BRIGHTEST_QUANTILE))
    return skull_contrast(Volume(image.values / brightest, image.affine))


def _check_header(figures: Mapping[str, float]) -> dict[str, str]:
    """Return the warnings, by kind, that a brain fits only if its header is taken to be wrong."""
    warnings = {}
    if not MIN_SIZE_RATIO < figures["size_ratio"] < MAX_SIZE_RATIO:
        warnings["other size"] = (
            f"is {figures['size_ratio']:.2g} times the template's size. Check the voxel size in "
            "its header. If it is of another species or age, build a template of its own kind."
        )
    if figures["stretch"] > _MAX_STRETCH:
        warnings["stretched"] = (
            f"is {figures['stretch']:.2g} times as long along one axis as the template's shape "
            "would have it. Check the voxel size in its header."
        )
    if figures["rotation"] > _MAX_DEGREES:
        warnings["turned"] = (
            f"lies {figures['rotation']:.0f} degrees from the template. If that is because its "
            "header is wrong, left and right may be swapped too. Check the header's orientation."
        )
    return warnings
