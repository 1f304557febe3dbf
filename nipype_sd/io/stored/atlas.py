"""The atlas file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...atlas.average import Atlas
from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...geometry.icosphere import icosphere, level_of
from ...geometry.sphere import Sphere
from ...registration.features import Features, Target
from ..files import PathLike
from ..formats.template import is_template, read_template, template_to_atlas
from ..fsaverage import fsaverage, fsaverage5
from ..names import bids_label, hemi_in_name
from ..spaces import FSAVERAGE
from .archive import open_archive, write_archive

VERSION = 2
"""That of a symmetric atlas. Any other is still written as version 1, which all releases read."""

STUDY = "study"
"""The name of an atlas that was built from a cohort."""


def write_atlas(
    path: PathLike,
    atlas: Atlas,
    hemi: str,
    name: str = STUDY,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write an atlas of hemisphere L or R. Its ``name`` becomes the ``space-`` of outputs.

    The commands register later subjects to it with ``settings`` by default.
    """
    arrays = {"shape": atlas.shape}
    for moment, features in (("mean", atlas.target.mean), ("variance", atlas.target.variance)):
        arrays |= {f"{moment}/{key}": values for key, values in (features or {}).items()}
    header = {
        "name": name,
        "hemi": hemi,
        "subjects": atlas.subjects,
        "settings": dict(settings or {}),
    }
    if atlas.symmetric:
        return write_archive(path, "atlas", VERSION, {**header, "symmetric": True}, arrays)
    return write_archive(path, "atlas", 1, header, arrays)


def read_atlas(source: PathLike, hemi: str | None = None) -> Atlas:
    """Read an atlas file, a FreeSurfer ``.tif`` template, or ``"fsaverage"``.

    With ``hemi``, an atlas of the other side is refused.
    """
    if source == FSAVERAGE:
        if hemi is None:
            raise InputError("fsaverage has two hemispheres. Say which with hemi.")
        return fsaverage(hemi)
    side = atlas_identity(source)[1]
    if hemi and side and hemi != side:
        raise InputError(
            f"{source}: is an atlas of hemisphere {side}, not {hemi}. "
            "Give the other hemisphere's file, or the folder that has both."
        )
    if is_template(source):
        return template_to_atlas(read_template(source))
    with open_archive(source, "atlas", VERSION) as (header, arrays):
        shape = as_float(arrays["shape"])
        level_of(shape)
        mean = _features(arrays, "mean", len(shape))
        variance = _features(arrays, "variance", len(shape)) if "variance/sulc" in arrays else None
        return Atlas(
            Target(mean, variance), shape, header["subjects"], bool(header.get("symmetric"))
        )


def _features(arrays: Mapping[str, Array], moment: str, count: int) -> Features:
    prefix = f"{moment}/"
    features = {k.removeprefix(prefix): as_float(arrays[k]) for k in arrays if k.startswith(prefix)}
    for name in features.keys() | {"sulc", "curv"}:
        if len(features[name]) != count or not np.isfinite(features[name]).all():
            raise ValueError(f"its {moment} of {name} is damaged")
    return features


def atlas_mesh(source: PathLike, hemi: str) -> tuple[Sphere, Array]:
    """The sphere and mean shape that maps in an atlas's space are written on.

    fsaverage's are fsaverage5's, so that other tools' fsaverage5 files go with ours. The two
    sides of a symmetric atlas give one number to a vertex and its mirror image.
    """
    if atlas_identity(source)[0] == FSAVERAGE:
        return fsaverage5(hemi).sphere, fsaverage5(hemi).white
    atlas = read_atlas(source, hemi)
    grid = icosphere(level_of(atlas.shape))
    if atlas.symmetric and hemi == "R":
        return grid.sphere.mirrored(), atlas.shape[grid.mirror]
    return grid.sphere, atlas.shape


def _template_name(path: Path) -> str:
    if path.name.startswith("tpl-"):
        return bids_label(path.name.removeprefix("tpl-").split("_")[0])
    if path.name.startswith(("lh.folding.atlas.acfb40", "rh.folding.atlas.acfb40")):
        return FSAVERAGE  # the template that recon-all registers to
    return bids_label(path.stem.removeprefix("lh.").removeprefix("rh.")) or "template"


def atlas_identity(source: PathLike) -> tuple[str, str | None]:
    """An atlas's name and hemisphere, from its header alone. The hemisphere may be unknown."""
    if source == FSAVERAGE:
        return FSAVERAGE, None
    if Path(source).is_dir():
        raise InputError(f"{source}: is a folder. Give the tpl-*/*_atlas.npz file in it.")
    if is_template(source):
        return _template_name(Path(source)), hemi_in_name(source)
    with open_archive(source, "atlas", VERSION) as (header, _):
        if not (str(header["name"]).isascii() and str(header["name"]).isalnum()):
            raise ValueError(f"its name, {header['name']!r}, is not letters and digits")
        return header["name"], header["hemi"]


def atlas_settings(source: PathLike) -> dict[str, Any]:
    """The method's settings that an atlas's own subjects were registered with, if it says."""
    if source == FSAVERAGE or is_template(source):
        return {}
    with open_archive(source, "atlas", VERSION) as (header, _):
        return dict(header["settings"])


def find_atlases(source: PathLike) -> dict[str, str]:
    """By hemisphere, the atlas that ``fsaverage``, a file or an output folder stands for."""
    if source == FSAVERAGE:
        return {"L": FSAVERAGE, "R": FSAVERAGE}
    path = Path(source).absolute()
    files = atlas_files_in(path) if path.is_dir() else [path]
    if is_template(path) and path.name.startswith(("lh.", "rh.")):
        twin = path.with_name({"l": "r", "r": "l"}[path.name[0]] + path.name[1:])
        files += [twin] if twin.exists() else []
    if not files:
        raise InputError(f"{path}: has no tpl-*/*_atlas.npz. Run the group level first.")
    found: dict[str, str] = {}
    for file in files:
        hemi = atlas_identity(file)[1]
        if hemi is None:
            raise InputError(f"{file}: its name gives no hemisphere. Start it with lh. or rh.")
        if found.setdefault(hemi, str(file)) != str(file):
            raise InputError(f"{path}: has both {found[hemi]} and {file}. Give one with --atlas.")
    return found


def atlas_files_in(folder: Path) -> list[Path]:
    """The atlas files of an output folder, or of its ``tpl-`` folder."""
    return sorted([*folder.glob("tpl-*_atlas.npz"), *folder.glob("tpl-*/tpl-*_atlas.npz")])
