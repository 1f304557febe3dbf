"""Judge whether a registration can be trusted, without labels and without other subjects.

A *verdict* is ``sound``, or else names the kinds of warning that apply: ``poor fit``,
``ambiguous``, ``other size``, ``other species`` or ``mirror image``.

A free warp makes any two brains correlate, so the fit is judged under only the broad, smoothed part
of the warp. The limits lie between what sound pairs and wrong pairs were measured to give; see
"The verdict" in docs/methods.md.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..geometry.arrays import Array, unit_vectors
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..registration.demons.algorithm import Demons
from ..registration.features import (
    BUILT_IN,
    MASK,
    Features,
    Target,
    extract_features,
    features_at_level,
    subtract_centre,
    valid_vertices,
)
from ..registration.rotation import fit_rotation, rotate
from ..registration.settings import Settings
from ..registration.side import is_mirrored
from ..registration.start.choice import Start
from ..registration.start.likeness import LIKENESS_GRID_LEVEL
from .broad_fit import BroadFit, measure_broad_fit
from .quality import registration_quality

if TYPE_CHECKING:
    from ..registration.spectral.correspondence import Match

SOUND = "sound"
"""The verdict on a registration that gets no warning."""

# Features are sampled on the grid that is one level finer than the one that fits are measured on.
_FEATURE_LEVEL = LIKENESS_GRID_LEVEL + 1

# The subject's size over the target's. Adults lie within 15 % of each other, and a newborn has
# 0.65 of their size.
MIN_SIZE_RATIO = 0.73
MAX_SIZE_RATIO = 1.37

# The broad correlations under which a fit is poor.
_POOR_CORRELATION = 0.6  # of sulcal depth
_POOR_CORRELATION_IN_PATCH = 0.4  # of sulcal depth, where the masks keep only a patch
_POOR_CORRELATION_OF_OTHER_MAPS = 0.3  # where sulcal depth is not in use

# A fit is poor too if both sulcal depth and position are under these correlations, unless the
# user asked for more than this smoothness.
_MIDDLING_CORRELATION = 0.72
_POOR_POSITION_CORRELATION = 0.975
_MAX_ORDINARY_SMOOTHNESS = 2

# What a correlation gains where the warp cannot be smoothed, as in spectral matching.
_UNSMOOTHED_GAIN = 0.08

# The fractions of the sphere that a patch's mask keeps, and under which a mask counts as small.
_PATCH_FRACTION = 0.1
_SMALL_MASK_FRACTION = 0.5

# A start whose likeness leads the next best start's by less than this is ambiguous.
_MIN_LEAD = 0.18

# An adult human atlas has at least this broad correlation with fsaverage. A subject is more like
# fsaverage than like its target only by at least this margin.
_HUMAN_ATLAS_CORRELATION = 0.86
_FSAVERAGE_MARGIN = 0.03

# The likeness of spectral matching's rough match: under the first it is a poor fit, and over the
# second it is sound. A thorough check asks for the third instead.
_POOR_LIKENESS = 1.5
_SOUND_LIKENESS = 1.75
_PLAINLY_SOUND_LIKENESS = 2.4
_MIRROR_IMAGE_MARGIN = 0.22  # how much more alike the mirror image must be

# In an atlas of more subjects than this, a subject's own contribution hardly helps it to fit.
_MAX_SMALL_ATLAS = 12


@dataclass(frozen=True)
class Verdict:
    """One registration's figures, and the warnings about it.

    Attributes
    ----------
    quality
        The figures, by their names in the registration table.
    warnings
        The warnings by kind, such as ``"poor fit"``. Each text is to follow the subject's name.
    """

    quality: Mapping[str, float]
    warnings: Mapping[str, str]

    def record(self) -> dict[str, Any]:
        """Return the verdict as fields of a JSON sidecar."""
        return {
            "Quality": dict(self.quality),
            "Verdict": ", ".join(self.warnings) or SOUND,
            "Warnings": list(self.warnings.values()),
        }


@dataclass(frozen=True, eq=False)
class Judge:
    """Gives a `Verdict` on each registration to one target, when it is called.

    Attributes
    ----------
    target
        What the subjects were registered to.
    settings
        The settings of the method that registered them.
    members
        How many subjects the target is the mean of, if those to be judged are among them, or 0.
    standard
        A function that returns fsaverage for this hemisphere. A target with no surface has no size
        to tell its species by, so it is compared with that instead.
    given
        True for spheres that another tool registered, which may be in some other space.
    """

    target: Target
    settings: Settings
    members: int = 0
    standard: Callable[[], Target] | None = None
    given: bool = False

    def __call__(
        self,
        subject: Hemisphere,
        registered: Array,
        features: Features | None = None,
        start: Start | None = None,
    ) -> Verdict:
        """Judge one registration.

        Parameters
        ----------
        subject
            The hemisphere on its unregistered sphere or, if it had none, on the registered one.
        registered : (n_vertices, 3)
            The vertices of its registered sphere.
        features
            The subject's features, if they have been extracted already.
        start
            The registration's start, if known. It tells whether another was nearly as good.
        """
        subject_features = features_at_level(features or extract_features(subject), _FEATURE_LEVEL)
        target_features = self._target_without_subject(subject, registered)
        warped_grid = subject.sphere.locate(icosphere(LIKENESS_GRID_LEVEL).vertices).carry(
            unit_vectors(registered)
        )
        fit = self._measure_fit(subject_features, target_features, warped_grid)

        warnings = self._check_species(subject_features, target_features, fit)
        if self._is_poor(fit):
            if warnings:  # The other warning has given the cause.
                advice = "Do not use this result."
            else:
                advice = self._explain_poor_fit(subject_features, target_features, fit)
            warnings["poor fit"] = (
                f"fits the target poorly (broad correlation {fit.map_correlation:.2f}). {advice}"
            )
        elif start is not None and start.lead < _MIN_LEAD:
            warnings["ambiguous"] = _describe_ambiguity(start, fit)

        return Verdict(registration_quality(subject, registered, self.target), warnings)

    @property
    def _uses_depth(self) -> bool:
        """Whether sulcal depth guided the registration."""
        return self.settings.weights.get("sulc", 1) > 0

    def _target_without_subject(self, subject: Hemisphere, registered: Array) -> Features:
        """Return the target's features, with the subject taken out if they are a small mean.

        Without this, anyone would fit an atlas that they are half of.
        """
        mean = features_at_level(self.target.described, _FEATURE_LEVEL)
        if not 1 < self.members <= _MAX_SMALL_ATLAS:
            return mean

        registered_subject = replace(subject, sphere=subject.sphere.moved(unit_vectors(registered)))
        member = features_at_level(extract_features(registered_subject), _FEATURE_LEVEL)
        return _remove_from_mean(mean, member, self.members)

    def _measure_fit(self, subject: Features, target: Features, warped_grid: Array) -> BroadFit:
        """Measure the broad fit on sulcal depth or, if that is not in use, on the maps that are."""
        map_names = ["sulc"]
        if not self._uses_depth:
            weights = self.settings.importance({"curv": 1}, subject, target, needed=False)
            if weights:
                map_names = list(weights)
        return measure_broad_fit(subject, target, warped_grid, map_names)

    def _is_poor(self, fit: BroadFit) -> bool:
        """Return whether a fit is too poor to trust."""
        correlation = fit.map_correlation
        if not self._uses_depth:
            return correlation < _POOR_CORRELATION_OF_OTHER_MAPS

        if not self.settings.needs_sphere:
            correlation -= _UNSMOOTHED_GAIN

        # A smoothness over 1 asks for a looser fit, so each further unit is allowed a tenth more.
        smoothness = max(self.settings.smoothness, 1)
        allowance = 0.9 + 0.1 * smoothness
        limit = np.interp(
            fit.unmasked_fraction,
            (_PATCH_FRACTION, _SMALL_MASK_FRACTION),
            (_POOR_CORRELATION_IN_PATCH, _POOR_CORRELATION),
        )
        if correlation * allowance < limit:
            return True

        return (
            fit.unmasked_fraction > _SMALL_MASK_FRACTION
            and smoothness <= _MAX_ORDINARY_SMOOTHNESS
            and correlation < _MIDDLING_CORRELATION
            and fit.position_correlation < _POOR_POSITION_CORRELATION
        )

    def _explain_poor_fit(self, subject: Features, target: Features, fit: BroadFit) -> str:
        """Return the likeliest cause of a poor fit, and what to do about it."""
        if is_mirrored(subject, [target]):
            return "It is folded like the target's mirror image. Check for a left/right mix-up."
        if self.given:
            return "Check that the spheres are registered, and to this atlas."
        if fit.unmasked_fraction < _SMALL_MASK_FRACTION:
            return f"The masks keep only {fit.unmasked_fraction:.0%} of the sphere. Widen them."
        if self.members > 1:
            return "Check its reconstruction and side, and that the subjects are of one kind."
        return "Check its reconstruction and side, and that the target is of its species and age."

    def _check_species(self, subject: Features, target: Features, fit: BroadFit) -> dict[str, str]:
        """Return a warning, by its kind, if the target seems to be of another species or age."""
        if "position" in subject and "position" in target:
            return _check_size(subject["position"], target["position"])

        if self._is_more_like_fsaverage(subject, fit):
            return {
                "other species": "is folded more like fsaverage than like the target, which may "
                "be of another species or age. Give an atlas of its own kind, or build one at "
                "group level."
            }
        return {}

    def _is_more_like_fsaverage(self, subject: Features, fit: BroadFit) -> bool:
        """Return whether the target is unlike fsaverage, and the subject fits fsaverage better."""
        if not self._uses_depth or valid_vertices(subject).mean() < _SMALL_MASK_FRACTION:
            return False
        if not self._target_is_unlike_fsaverage:
            return False

        needed_correlation = max(fit.map_correlation + _FSAVERAGE_MARGIN, _POOR_CORRELATION)
        return self._correlate_with_fsaverage(subject) > needed_correlation

    @cached_property
    def _target_is_unlike_fsaverage(self) -> bool:
        """Whether the target is known to be less like fsaverage than an adult human atlas is."""
        if self.standard is None:
            return False
        return self._correlate_with_fsaverage(self.target.mean) < _HUMAN_ATLAS_CORRELATION

    def _correlate_with_fsaverage(self, features: Features) -> float:
        """Register a pattern of cortical folding to fsaverage, and return its broad correlation."""
        assert self.standard is not None
        fsaverage = self.standard()

        folding = {name: features[name] for name in features if name in ("sulc", "curv", MASK)}
        warp = Demons().register(folding, fsaverage)
        warped_grid = warp(icosphere(LIKENESS_GRID_LEVEL).vertices)
        return self._measure_fit(folding, fsaverage.mean, warped_grid).map_correlation


def find_match_warnings(
    match: "Match", settings: Settings, *, thorough: bool = True
) -> dict[str, str]:
    """Return the warnings, by kind, about a spectral match of any two shapes of any size.

    The mirror image is tried unless the match is plainly sound. If ``thorough`` is False, a lower
    likeness is enough to spare that.
    """
    from ..registration.spectral.matching import mirrored_likeness  # This imports SciPy: slow.

    sufficient_likeness = _PLAINLY_SOUND_LIKENESS if thorough else _SOUND_LIKENESS
    if match.likeness > sufficient_likeness:
        return {}

    if mirrored_likeness(match, settings) > match.likeness + _MIRROR_IMAGE_MARGIN:
        return {
            "mirror image": "is like the target's mirror image, which no match can follow. "
            "Check for a left/right mix-up, or add or drop --mirror in sdtool match."
        }

    is_masked = match.moving.surface.mask is not None or match.fixed.surface.mask is not None
    if match.likeness < _POOR_LIKENESS and not is_masked:
        return {"poor fit": "is hardly like the target. Check that both are of one structure."}
    return {}


def _remove_from_mean(mean: Features, member: Features, n_members: int) -> Features:
    """Return the mean of the other subjects, given the mean of all and one member's features.

    That is ``mean + (mean - member) / (n_members - 1)``. The normals and the mask are left as they
    are, and so is each map where the member is masked.
    """
    n_others = n_members - 1
    is_unmasked = valid_vertices(member)
    others = dict(mean)

    for name, values in mean.items():
        is_map = name in ("sulc", "curv") or name not in BUILT_IN
        if is_map and name in member:
            # The transposes put the vertices last, where the mask broadcasts over any columns.
            correction = is_unmasked * (values - member[name]).T / n_others
            others[name] = values + correction.T

    # The member's white surface is first put in the pose of the mean one.
    mean_position = subtract_centre(mean["position"])
    member_position = subtract_centre(member["position"])
    member_position = rotate(member_position, fit_rotation(member_position, mean_position))
    others["position"] = mean_position + (mean_position - member_position) / n_others
    return others


def _check_size(subject_position: Array, target_position: Array) -> dict[str, str]:
    """Return a warning, by its kind, if two white surfaces (n_vertices, 3) differ much in size."""
    subject_size = subtract_centre(subject_position).std()
    target_size = subtract_centre(target_position).std()
    ratio = subject_size / max(target_size, 1e-12)  # never by 0

    if MIN_SIZE_RATIO < ratio < MAX_SIZE_RATIO:
        return {}
    return {
        "other size": f"is {ratio:.2g} times the target's size, so the target may be of another "
        "species or age. Check that both are in mm. Otherwise give a target of its own kind, or "
        "build an atlas at group level."
    }


def _describe_ambiguity(start: Start, fit: BroadFit) -> str:
    """Return the warning that another start would have given nearly as good a fit."""
    if fit.unmasked_fraction < _SMALL_MASK_FRACTION:
        remedy = "Widen its mask"
    else:
        remedy = "Add a map that tells them apart"
    return (
        f"has an ambiguous fit: another, {start.rival:.0f} degrees away, is nearly as "
        f"good. {remedy}, and look at the result."
    )
