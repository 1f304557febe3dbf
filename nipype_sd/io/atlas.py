"""The atlas file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..atlas.average import Atlas
from ..errors import InputError
from ..geometry.arrays import Array, as_float
from ..geometry.icosphere import level_of
from ..registration.features import Features, Target
from .archive import open_archive, write_archive
from .files import PathLike
from .fsaverage import FSAVERAGE, fsaverage

VERSION = 1
STUDY = "study"
"""The name of an atlas that was built from a cohort."""

_WIDTHS = {"sulc": (), "curv": (), "normal": (3,), "position": (3,)}


def write_atlas(path: PathLike, atlas: Atlas, hemi: str, name: str = STUDY) -> Path:
    """Write an atlas of hemisphere L or R. Its ``name`` becomes the ``space-`` of outputs."""
    arrays = {"shape": atlas.shape}
    for moment, features in (("mean", atlas.target.mean), ("variance", atlas.target.variance)):
        arrays |= {f"{moment}/{key}": values for key, values in (features or {}).items()}
    header = {"name": name, "hemi": hemi, "subjects": atlas.subjects}
    return write_archive(path, "atlas", VERSION, header, arrays)


def read_atlas(source: PathLike, hemi: str | None = None) -> Atlas:
    """Read an atlas file, or ``"fsaverage"``. With ``hemi``, one of the other side is refused."""
    if source == FSAVERAGE:
        if hemi is None:
            raise InputError("fsaverage has two hemispheres. Say which with hemi.")
        return fsaverage(hemi)
    with open_archive(source, "atlas", VERSION) as (header, arrays):
        if hemi not in (None, header["hemi"]):
            raise InputError(
                f"{source}: is an atlas of hemisphere {header['hemi']}, not {hemi}. "
                "Give the other hemisphere's file, or the folder that has both."
            )
        shape = as_float(arrays["shape"])
        level_of(shape)
        mean = _features(arrays, "mean", len(shape))
        variance = _features(arrays, "variance", len(shape)) if "variance/sulc" in arrays else None
        return Atlas(Target(mean, variance), shape, header["subjects"])


def _features(arrays: Mapping[str, Array], moment: str, count: int) -> Features:
    features = {name: as_float(arrays[f"{moment}/{name}"]) for name in _WIDTHS}
    for name, values in features.items():
        if values.shape != (count, *_WIDTHS[name]) or not np.isfinite(values).all():
            raise ValueError(f"its {moment} of {name} is damaged")
    return features


def atlas_identity(source: PathLike) -> tuple[str, str | None]:
    """An atlas's name and hemisphere, from its header alone. fsaverage has no one hemisphere."""
    if source == FSAVERAGE:
        return FSAVERAGE, None
    with open_archive(source, "atlas", VERSION) as (header, _):
        if not (str(header["name"]).isascii() and str(header["name"]).isalnum()):
            raise ValueError(f"its name, {header['name']!r}, is not letters and digits")
        return header["name"], header["hemi"]


def find_atlases(source: PathLike) -> dict[str, str]:
    """By hemisphere, the atlas that ``fsaverage``, a file or an output folder stands for."""
    if source == FSAVERAGE:
        return {"L": FSAVERAGE, "R": FSAVERAGE}
    path = Path(source).absolute()
    files = atlas_files_in(path) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path}: has no tpl-*/*_atlas.npz. Run the group level first.")
    found: dict[str, str] = {}
    for file in files:
        hemi = str(atlas_identity(file)[1])
        if found.setdefault(hemi, str(file)) != str(file):
            raise InputError(f"{path}: has both {found[hemi]} and {file}. Give one as the atlas.")
    return found


def atlas_files_in(folder: Path) -> list[Path]:
    """The atlas files of an output folder, or of its ``tpl-`` folder."""
    return sorted([*folder.glob("tpl-*_atlas.npz"), *folder.glob("tpl-*/tpl-*_atlas.npz")])
