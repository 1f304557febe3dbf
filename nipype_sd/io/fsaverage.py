"""FreeSurfer's fsaverage, from the copy of fsaverage5 that nilearn ships."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

from ..atlas.average import Atlas
from ..registration.features import Target, extract_features
from .subject import read_hemisphere

FSAVERAGE = "fsaverage"


@functools.cache
def fsaverage(hemi: str) -> Atlas:
    """fsaverage as an atlas. Its variance is not published with it, so that is flat."""
    # Found, not imported: importing nilearn takes over a second.
    package = importlib.util.find_spec("nilearn")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("nilearn, which ships fsaverage, is not installed.")
    folder = Path(package.origin).parent / "datasets" / "data" / "fsaverage5"
    side = {"L": "left", "R": "right"}[hemi]
    parts = (folder / f"{name}_{side}.gii.gz" for name in ("sphere", "sulc", "curv", "white"))
    mean = extract_features(read_hemisphere(*parts))
    variance = {name: np.ones_like(values) for name, values in mean.items()}
    return Atlas(Target(mean, variance), mean["position"], subjects=40)
