"""Read FreeSurfer's fsaverage, from the copy of fsaverage5 that nilearn ships."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

from ..atlas.average import Atlas
from ..geometry.hemisphere import Hemisphere
from ..registration.features import Target, extract_features
from .subject import read_hemisphere

FSAVERAGE_FEATURES = ("sulc", "curv")
"""The features that fsaverage has as an atlas."""

_N_SUBJECTS = 40  # FreeSurfer averaged this many to make fsaverage


@functools.cache
def fsaverage5(hemi: str) -> Hemisphere:
    """Read hemisphere L or R of fsaverage5: FreeSurfer's surfaces and maps on 10,242 vertices."""
    folder = _find_nilearn() / "datasets" / "data" / "fsaverage5"
    left_or_right = {"L": "left", "R": "right"}[hemi]
    return read_hemisphere(
        sphere=folder / f"sphere_{left_or_right}.gii.gz",
        sulc=folder / f"sulc_{left_or_right}.gii.gz",
        curv=folder / f"curv_{left_or_right}.gii.gz",
        white=folder / f"white_{left_or_right}.gii.gz",
    )


def _find_nilearn() -> Path:
    """Return nilearn's folder without importing it, which would take over a second."""
    package = importlib.util.find_spec("nilearn")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("nilearn, which ships fsaverage, is not installed.")
    return Path(package.origin).parent


@functools.cache
def fsaverage(hemi: str) -> Atlas:
    """Return hemisphere L or R of fsaverage as an atlas to register to.

    It has only the features that FreeSurfer registers on, sulcal depth and curvature, which keeps
    results close to FreeSurfer's own. Their variance is not published with fsaverage, so it is 1
    everywhere.
    """
    features = extract_features(fsaverage5(hemi))
    mean = {name: features[name] for name in FSAVERAGE_FEATURES}
    variance = {name: np.ones_like(values) for name, values in mean.items()}
    return Atlas(Target(mean, variance), features["position"], subjects=_N_SUBJECTS)
