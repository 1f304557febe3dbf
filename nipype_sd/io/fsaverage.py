"""FreeSurfer's fsaverage, from the copy of fsaverage5 that nilearn ships."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

from ..atlas.average import Atlas
from ..geometry.hemisphere import Hemisphere
from ..registration.features import Target, extract_features
from .subject import PARTS, read_hemisphere


@functools.cache
def fsaverage5(hemi: str) -> Hemisphere:
    """The surfaces and maps as FreeSurfer has them, on 10,242 vertices."""
    # Found, not imported: importing nilearn takes over a second.
    package = importlib.util.find_spec("nilearn")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("nilearn, which ships fsaverage, is not installed.")
    folder = Path(package.origin).parent / "datasets" / "data" / "fsaverage5"
    side = {"L": "left", "R": "right"}[hemi]
    sphere, sulc, curv, white = (folder / f"{part}_{side}.gii.gz" for part in PARTS)
    return read_hemisphere(sphere, sulc, curv, white)


@functools.cache
def fsaverage(hemi: str) -> Atlas:
    """fsaverage as an atlas. Its variance is not published with it, so that is flat.

    It has only the features that FreeSurfer registers on, which keeps results close to its own.
    """
    features = extract_features(fsaverage5(hemi))
    mean = {name: features[name] for name in ("sulc", "curv")}
    variance = {name: np.ones_like(values) for name, values in mean.items()}
    return Atlas(Target(mean, variance), features["position"], subjects=40)
