"""Whether a registration can be trusted, judged without labels and without other subjects.

A free warp makes any two brains correlate, so the fit is judged under the broad part of the warp
alone. The limits lie between sound pairs and wrong ones; see the manual's methods page.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..geometry.arrays import Array, unit
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..geometry.sphere import RADIUS
from ..geometry.tangent import smooth, to_positions, to_vectors
from ..registration.demons.algorithm import Demons
from ..registration.features import (
    BUILT_IN,
    MASK,
    SHAPE,
    Features,
    Target,
    centred,
    extract_features,
    features_at,
    valid,
)
from ..registration.rotation import fit_rotation, rotate
from ..registration.settings import Settings
from ..registration.side import is_mirrored
from ..registration.start.choice import Start
from ..registration.start.likeness import LEVEL, MaskedMaps, correlations
from .quality import registration_quality

if TYPE_CHECKING:
    from ..registration.spectral.correspondence import Match

SOUND = "sound"
_SIZES = 0.73, 1.37  # adults lie within 15 % of each other, and a newborn has 0.65 of their size

_BROAD = 25.0  # mm: the SD by which the warp is smoothed
_POOR, _POOR_IN_A_PATCH, _POOR_OF_OWN_MAPS = 0.6, 0.4, 0.3  # correlations
_MIDDLING, _UNLIKE_SHAPE = 0.72, 0.975  # of depth and of position, which together are poor too
_UNSMOOTHED = 0.08  # what a correlation gains where the warp cannot be smoothed
_LEAST_LEAD = 0.18
_HUMAN, _MORE_LIKE_STANDARD = 0.86, 0.03  # correlations with fsaverage: an atlas's, and a gain
_UNLIKE, _ALIKE, _PLAINLY_ALIKE, _MIRROR_MARGIN = 1.5, 1.75, 2.4, 0.22  # of rough matches
_FEW = 12  # subjects: in a larger atlas, one's own share hardly helps it to fit


@dataclass(frozen=True)
class Verdict:
    """One registration's figures, and by kind a sentence for each doubt about it."""

    quality: Mapping[str, float]
    doubts: Mapping[str, str]

    def record(self) -> dict[str, Any]:
        """As a sidecar has it."""
        return {
            "Quality": dict(self.quality),
            "Verdict": ", ".join(self.doubts) or SOUND,
            "Warnings": list(self.doubts.values()),
        }


@dataclass(frozen=True, eq=False)
class Judge:
    """Judges registrations to one target.

    Attributes
    ----------
    members
        How many subjects the target is the mean of, if those to be judged are among them.
    standard
        Gives the adult human atlas of this side, to tell the species of a target with no surface.
    given
        True for another tool's spheres, which may be in some other space.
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
        """``registered`` has the vertices' places. So has a subject that had no sphere."""
        features = features_at(features or extract_features(subject), LEVEL + 1)
        wanted, doubts = self._without_own_share(subject, registered), dict[str, str]()
        places = subject.sphere.locate(icosphere(LEVEL).vertices).carry(unit(registered))
        fit, shape, kept = self._fit(features, wanted, places)
        if "position" in features and "position" in wanted:
            doubts |= _other_size(*(centred(side["position"]).std() for side in (features, wanted)))
        elif self._is_more_like_standard(features, fit):
            doubts["other species"] = (
                "is folded more like fsaverage than like the target, which may be of another "
                "species or age. Give an atlas of its own kind, or build one at group level."
            )
        if self._is_poor(fit, shape, kept):
            cause = self._cause(features, wanted, kept, bool(doubts))
            doubts["poor fit"] = f"fits the target poorly (broad correlation {fit:.2f}). {cause}"
        elif start and start.lead < _LEAST_LEAD:
            remedy = "Widen its mask" if kept < 0.5 else "Add a map that tells them apart"
            doubts["ambiguous"] = (
                f"has an ambiguous fit: another, {start.rival:.0f} degrees away, is nearly as "
                f"good. {remedy}, and look at the result."
            )
        return Verdict(registration_quality(subject, registered, self.target), doubts)

    def _without_own_share(self, subject: Hemisphere, registered: Array) -> Features:
        """The other subjects' mean: anyone fits an atlas that they are half of."""
        mean, count = features_at(self.target.described, LEVEL + 1), self.members
        if not 1 < count <= _FEW:
            return mean
        own = extract_features(replace(subject, sphere=subject.sphere.moved(unit(registered))))
        own = {**features_at(own, LEVEL + 1)}
        position, keep = centred(own.pop("position")), valid(own)
        others = {
            name: (values.T + keep * (values - own[name]).T / (count - 1)).T
            for name, values in mean.items()
            if name in own and (name not in BUILT_IN or name in ("sulc", "curv"))
        }
        shape = centred(mean["position"])
        position = rotate(position, fit_rotation(position, shape))
        return {**mean, **others, "position": shape + (shape - position) / (count - 1)}

    @property
    def _by_depth(self) -> bool:
        return self.settings.weights.get("sulc", 1) > 0

    def _fit(
        self, subject: Features, wanted: Features, places: Array
    ) -> tuple[float, float, float]:
        """The correlations of the leading map and of position, and the share that is unmasked."""
        names = ["sulc"]
        if not self._by_depth:
            names = list(self.settings.importance({"curv": 1}, subject, wanted, needed=False))
        shaped = all("position" in side for side in (subject, wanted))
        importance = dict.fromkeys([*(names or ["sulc"]), *SHAPE * shaped], 1.0)
        own, theirs = MaskedMaps.of(subject, importance), MaskedMaps.of(wanted, importance)
        found = correlations(own, theirs, _broad_part(places)[None])[0][0]
        kept = min(own.kept.mean(), theirs.kept.mean())
        return float(found[:-2].max()), float(found[-2]) if shaped else 1.0, float(kept)

    def _is_poor(self, fit: float, shape: float, kept: float) -> bool:
        if not self._by_depth:
            return fit < _POOR_OF_OWN_MAPS
        fit -= _UNSMOOTHED * (not self.settings.needs_sphere)
        stiffness = max(self.settings.smoothness, 1)  # a looser fit was asked for
        if fit * (0.9 + 0.1 * stiffness) < np.interp(kept, (0.1, 0.5), (_POOR_IN_A_PATCH, _POOR)):
            return True
        return kept > 0.5 and stiffness <= 2 and fit < _MIDDLING and shape < _UNLIKE_SHAPE

    def _is_more_like_standard(self, subject: Features, fit: float) -> bool:
        if not self._by_depth or valid(subject).mean() < 0.5 or not self._unlike_standard:
            return False
        return self._fit_to_standard(subject) > max(fit + _MORE_LIKE_STANDARD, _POOR)

    @cached_property
    def _unlike_standard(self) -> bool:
        return bool(self.standard) and self._fit_to_standard(self.target.mean) < _HUMAN

    def _fit_to_standard(self, features: Features) -> float:
        assert self.standard is not None
        folding = {name: m for name, m in features.items() if name in ("sulc", "curv", MASK)}
        places = Demons().register(folding, self.standard())(icosphere(LEVEL).vertices)
        return self._fit(folding, self.standard().mean, places)[0]

    def _cause(self, subject: Features, wanted: Features, kept: float, explained: bool) -> str:
        if explained:
            return "Do not use this result."
        if is_mirrored(subject, [wanted]):
            return "It is folded like the target's mirror image. Check for a left/right mix-up."
        if self.given:
            return "Check that the spheres are registered, and to this atlas."
        if kept < 0.5:
            return f"The masks keep only {kept:.0%} of the sphere. Widen them."
        if self.members > 1:
            return "Check its reconstruction and side, and that the subjects are of one kind."
        return "Check its reconstruction and side, and that the target is of its species and age."


def doubts_of_match(found: "Match", settings: Settings, *, thorough: bool = True) -> dict[str, str]:
    """The doubts about a spectral match, which may be of any two shapes, of any size."""
    from ..registration.spectral.matching import mirrored_likeness  # which imports SciPy

    if found.likeness > (_PLAINLY_ALIKE if thorough else _ALIKE):
        return {}
    if mirrored_likeness(found, settings) > found.likeness + _MIRROR_MARGIN:
        return {
            "mirror image": "is like the target's mirror image, which no match can follow. "
            "Check for a left/right mix-up, or give sdtool match --mirror."
        }
    masked = any(shape.surface.mask is not None for shape in (found.moving, found.fixed))
    if found.likeness < _UNLIKE and not masked:
        return {"poor fit": "is hardly like the target. Check that both are of one structure."}
    return {}


def _other_size(own: float, target: float) -> dict[str, str]:
    """The doubt, if any, about a subject and a target of these sizes."""
    if _SIZES[0] < (ratio := own / max(target, 1e-12)) < _SIZES[1]:
        return {}
    return {
        "other size": f"is {ratio:.2g} times the target's size, so the target may be of another "
        "species or age. Give one of its own kind, or build an atlas at group level."
    }


def _broad_part(places: Array) -> Array:
    grid = icosphere(LEVEL)
    turn = fit_rotation(grid.vertices, places)
    vectors = smooth(grid, to_vectors(grid, rotate(places, turn.T)), _BROAD / RADIUS, 1.0)
    return rotate(to_positions(grid, vectors), turn)
