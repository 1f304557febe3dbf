"""Run Spherical Demons from a coarse grid to a fine one.

The warp is held as the position, in the target, of each vertex of the subject's grid. So every
part of the subject counts alike, however much the warp shrinks it.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...geometry.arrays import unit_vectors
from ...geometry.icosphere import resample_to_level
from ..features import Features, Target, features_at_level
from ..rotation import rotate
from ..settings import Settings
from ..start.choice import Start, find_start
from ..warp import Warp
from .cost import DemonsCost
from .descent import DemonsLevel, run_demons_level

_COARSE_LEVEL = DemonsLevel(
    grid_level=4,
    n_iterations=10,
    smoothing_mm=14.0,
    importance={"sulc": 1.0, "normal": 2.0, "position": 0.6},
)

_LEVELS_FOR_ATLAS = (
    _COARSE_LEVEL,
    DemonsLevel(
        grid_level=5,
        n_iterations=10,
        smoothing_mm=6.5,
        importance={"sulc": 1.0, "normal": 2.0, "position": 0.6, "curv": 1.0},
    ),
)

# One subject has the fine cortical folding that an average has lost, so there is more to follow.
_LEVELS_FOR_SUBJECT = (
    _COARSE_LEVEL,
    DemonsLevel(
        grid_level=5,
        n_iterations=15,
        smoothing_mm=5.0,
        importance={"sulc": 1.0, "normal": 2.0, "position": 0.6, "curv": 2.0},
    ),
)

# These are for a target such as fsaverage, whose white surface is not among its mean features.
# That surface is of other people on other scanners, so it says less than the cortical folding does.
_LEVELS_FOR_STANDARD_ATLAS = (
    DemonsLevel(
        grid_level=4,
        n_iterations=10,
        smoothing_mm=14.0,
        importance={"sulc": 1.0, "normal": 2.0, "position": 0.4},
    ),
    DemonsLevel(
        grid_level=5,
        n_iterations=10,
        smoothing_mm=7.0,
        importance={"sulc": 1.5, "normal": 2.0, "curv": 1.0},
    ),
)


@dataclass(frozen=True)
class Demons(Settings):
    """Spherical Demons (Yeo et al., MICCAI 2008), the default way to register cortex.

    It aligns sulcal depth, curvature, the white surface's normal and position, and any further
    maps that the subject has.

    Attributes
    ----------
    smoothness : float, default 1
        Scales the width of the smoothing kernel, by 0.25 to 8. Larger gives less distortion and a
        looser fit.
    weights : mapping of str to float, optional
        How much each of the subject's own maps counts: by default 1, as sulcal depth does.
        ``sulc``, ``curv`` and ``shape`` scale the built-in features instead. 0 leaves one out.

    Raises
    ------
    InputError
        If `smoothness` is out of range, or a weight is negative or is for ``position``,
        ``normal`` or ``mask``.

    Examples
    --------
    >>> from nipype_sd.io import find_subject
    >>> from nipype_sd.registration import Target, extract_features
    >>> moving = find_subject("bids_examples/freesurfer/sub-01", "L").read()
    >>> fixed = find_subject("bids_examples/freesurfer/sub-02", "L").read()
    >>> target = Target(extract_features(fixed))
    >>> warp = Demons(smoothness=2).register(extract_features(moving), target)
    >>> registered_sphere = warp.deform(moving.sphere)
    >>> registered_sphere.shape == moving.white.shape
    True
    """

    name: ClassVar[str] = "demons"

    def register(self, subject: Features, target: Target, start: Start | None = None) -> Warp:
        """Find the warp from the subject's sphere to the target's, whatever their orientations.

        Parameters
        ----------
        subject : mapping of str to ndarray
            The subject's features, as :func:`extract_features` returns them.
        target : Target
            The atlas, or the other subject, to align them with.
        start : Start, optional
            The rotation and the very smooth warp to begin from. By default they are searched for.

        Returns
        -------
        warp : Warp
            Takes each point of the subject's sphere to the matching point of the target's.

        Raises
        ------
        InputError
            If one of the user's own maps is not in both the subject and the target, or if every
            feature that they share has weight 0.
        """
        if start is None:
            start = find_start(subject, target, self)

        levels, mean = _choose_levels_and_mean(target)
        coarsest = levels[0]
        finest = levels[-1]
        subject = features_at_level(subject, finest.grid_level)
        mean = features_at_level(mean, finest.grid_level)
        variance = _variance_of_every_feature(target, mean, finest.grid_level)

        # A level whose own features all have weight 0 uses those of the other level.
        built_in = {**coarsest.importance, **finest.importance}
        fallback_importance = self.importance(built_in, subject, mean, needed=True)

        # Smoothing must not erode the start. So its rotation is applied after the positions, and
        # its broad warp is what the smoothing draws them towards.
        positions = start.broad_warp
        for level in levels:
            importance = self.importance(level.importance, subject, mean, needed=False)
            cost = DemonsCost.on_grid(
                level.grid_level, importance or fallback_importance, subject, mean, variance
            )
            positions = run_demons_level(
                replace(level, smoothing_mm=self.smoothness * level.smoothing_mm),
                cost,
                start.rotation,
                positions=unit_vectors(resample_to_level(positions, level.grid_level)),
                rest_positions=unit_vectors(resample_to_level(start.broad_warp, level.grid_level)),
            )

        return Warp.from_positions(rotate(positions, start.rotation))


def _choose_levels_and_mean(target: Target) -> tuple[tuple[DemonsLevel, ...], Features]:
    """Return the levels that suit this kind of target, coarsest first, and its maps to match."""
    if "position" not in target.mean and target.shape is not None:
        return _LEVELS_FOR_STANDARD_ATLAS, target.described
    if target.variance is None:
        return _LEVELS_FOR_SUBJECT, target.mean
    return _LEVELS_FOR_ATLAS, target.mean


def _variance_of_every_feature(target: Target, mean: Features, grid_level: int) -> Features | None:
    """Return the target's variances on the grid of `mean`, or None if it has none at all.

    A feature of `mean` that has no variance of its own gets 1 everywhere.
    """
    if not target.variance:
        return None

    variance = {name: np.ones_like(values) for name, values in mean.items()}
    variance.update(features_at_level(target.variance, grid_level))
    return variance
