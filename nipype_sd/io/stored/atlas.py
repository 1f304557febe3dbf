"""Write, read and find atlases, the targets that subjects are registered to.

An atlas's *source* is one of three things: our own ``.npz`` file, a FreeSurfer ``.tif`` template,
or the word ``"fsaverage"``. Our file holds the mean white surface as ``shape``, and each feature's
mean and variance as ``mean/NAME`` and ``variance/NAME``.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...atlas.average import Atlas
from ...defaults import VOLUME_METHOD
from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...geometry.icosphere import find_grid_level, icosphere
from ...geometry.sphere import Sphere
from ...registration.features import Features, Target, fingerprint
from ..endings import PathLike
from ..formats.template import is_template, read_template, template_to_atlas
from ..fsaverage import fsaverage, fsaverage5
from ..names import bids_label, hemi_in_name
from ..spaces import FSAVERAGE
from .archive import open_archive, write_archive
from .dataset import holds_volumes, volume_templates_in

VERSION = 2
"""The newest version of the format, which only a symmetric atlas needs."""

_ORDINARY_VERSION = 1  # Any other atlas is written in this version, which every release reads.

STUDY = "study"
"""The name of an atlas that was built from a cohort."""

# How the names start of the templates that recon-all registers to, which define fsaverage.
_RECON_ALL_TEMPLATES = ("lh.folding.atlas.acfb40", "rh.folding.atlas.acfb40")


class AtlasIdentity(NamedTuple):
    """An atlas's name, which is a BIDS label, and its hemisphere if that is known."""

    name: str
    hemi: str | None


def write_atlas(
    path: PathLike,
    atlas: Atlas,
    hemi: str,
    name: str = STUDY,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write an atlas as a ``.npz`` file, which the commands and `read_atlas` take.

    Parameters
    ----------
    path : str or Path
        The file to write. Its folder is made if need be.
    atlas : Atlas
        The atlas, as from :func:`nipype_sd.atlas.build_atlas`.
    hemi : {"L", "R"}
        Its hemisphere.
    name : str, default "study"
        Its name, of ASCII letters and digits only. It becomes the ``space-`` of outputs.
    settings : mapping, optional
        The method's settings that its own subjects were registered with, in types that JSON can
        hold. The commands register later subjects with these by default.

    Returns
    -------
    path : Path
        The file that was written.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> from nipype_sd.io import read_atlas, write_atlas
    >>> atlas = read_atlas("fsaverage", "L")
    >>> path = write_atlas("atlas.npz", atlas, "L", name="adults")
    >>> read_atlas(path).subjects
    40
    """
    arrays = {"shape": atlas.shape}
    for feature, mean in atlas.target.mean.items():
        arrays[f"mean/{feature}"] = mean
    if atlas.target.variance:
        for feature, variance in atlas.target.variance.items():
            arrays[f"variance/{feature}"] = variance

    header = {
        "name": name,
        "hemi": hemi,
        "subjects": atlas.subjects,
        "settings": dict(settings or {}),
    }
    version = _ORDINARY_VERSION
    if atlas.symmetric:
        header["symmetric"] = True
        version = VERSION
    return write_archive(path, "atlas", version, header, arrays)


def read_atlas(source: PathLike, hemi: str | None = None) -> Atlas:
    """Read an atlas file, a FreeSurfer template, or fsaverage.

    Parameters
    ----------
    source : str or Path
        A ``.npz`` file from `write_atlas` or a group run, a FreeSurfer ``.tif`` template, or the
        word ``"fsaverage"``.
    hemi : {"L", "R"}, optional
        The hemisphere that is wanted. A file that says it is of the other one is refused. It must
        be given for ``"fsaverage"``.

    Returns
    -------
    atlas : Atlas
        The mean and variance of each feature, and the mean white surface in mm.

    Raises
    ------
    InputError
        If the file is missing, damaged, of a later release or of the other hemisphere, or if
        `hemi` is needed and not given.

    Examples
    --------
    >>> from nipype_sd.io import read_atlas
    >>> atlas = read_atlas("fsaverage", "L")
    >>> sorted(atlas.target.mean)
    ['curv', 'sulc']
    >>> atlas.shape.shape
    (40962, 3)
    """
    if source == FSAVERAGE:
        if hemi is None:
            raise InputError("fsaverage has two hemispheres. Say which with hemi.")
        return fsaverage(hemi)

    atlas_hemi = atlas_identity(source).hemi
    if hemi and atlas_hemi and hemi != atlas_hemi:
        raise InputError(
            f"{source}: is an atlas of hemisphere {atlas_hemi}, not {hemi}. "
            "Give the other hemisphere's file."
        )

    if is_template(source):
        return template_to_atlas(read_template(source))
    return _read_atlas_file(source)


def _read_atlas_file(path: PathLike) -> Atlas:
    """Read an atlas in our own format."""
    with open_archive(path, "atlas", VERSION) as (header, arrays):
        shape = as_float(arrays["shape"])
        find_grid_level(shape)  # This raises unless the size is that of an icosahedral grid.

        mean = _read_features(arrays, "mean", n_vertices=len(shape))
        variance = None  # An atlas of one subject has none.
        if "variance/sulc" in arrays:
            variance = _read_features(arrays, "variance", n_vertices=len(shape))

        symmetric = bool(header.get("symmetric"))
        return Atlas(Target(mean, variance), shape, header["subjects"], symmetric)


def _read_features(arrays: Mapping[str, Array], statistic: str, n_vertices: int) -> Features:
    """Read and check the ``mean`` or the ``variance`` of every feature, by the feature's name."""
    prefix = f"{statistic}/"
    features = {}
    for key in arrays:
        if key.startswith(prefix):
            features[key.removeprefix(prefix)] = as_float(arrays[key])

    for name in features.keys() | {"sulc", "curv"}:
        values = features[name]  # If sulc or curv is missing, the KeyError is reported as damage.
        if len(values) != n_vertices or not np.isfinite(values).all():
            raise ValueError(f"its {statistic} of {name} is damaged")
    return features


def atlas_mesh(source: PathLike, hemi: str) -> tuple[Sphere, Array]:
    """Return the sphere that an atlas's maps are written on, and its mean shape (n_vertices, 3).

    For fsaverage they are fsaverage5's, so that other tools' fsaverage5 files go with ours. In a
    symmetric atlas, a right vertex has the number of the left one that is its mirror image.
    """
    if atlas_identity(source).name == FSAVERAGE:
        template = fsaverage5(hemi)
        return template.sphere, template.white

    atlas = read_atlas(source, hemi)
    grid = icosphere(find_grid_level(atlas.shape))
    if atlas.symmetric and hemi == "R":
        return grid.sphere.mirrored(), atlas.shape[grid.mirror]
    return grid.sphere, atlas.shape


def atlas_identity(source: PathLike) -> AtlasIdentity:
    """Return an atlas's name and hemisphere, without reading its maps."""
    if source == FSAVERAGE:
        return AtlasIdentity(FSAVERAGE, None)
    if Path(source).is_dir():
        raise InputError(f"{source}: is a folder. Give the tpl-*/*_atlas.npz file in it.")
    if is_template(source):
        return AtlasIdentity(_name_template(Path(source)), hemi_in_name(source))

    with open_archive(source, "atlas", VERSION) as (header, _):
        name = str(header["name"])
        if not (name.isascii() and name.isalnum()):
            raise ValueError(f"its name, {header['name']!r}, is not letters and digits")
        return AtlasIdentity(header["name"], header["hemi"])


def atlas_fingerprint(source: PathLike, hemi: str, name: str) -> str:
    """Return what tells an atlas from any other of its name. All of fsaverage's are one space."""
    if name == FSAVERAGE:
        return FSAVERAGE
    return fingerprint(read_atlas(source, hemi).target.mean)


def hash_atlas(atlas: Atlas) -> str:
    """Return the SHA-256 of all of an atlas that shapes results, whatever file it is kept in."""
    digest = hashlib.sha256(repr((int(atlas.subjects), atlas.symmetric)).encode())
    for features in ({"shape": atlas.shape}, atlas.target.mean, atlas.target.variance or {}):
        digest.update(repr(sorted(features)).encode())
        for name in sorted(features):
            digest.update(as_float(features[name]).tobytes())
    return digest.hexdigest()


def _name_template(path: Path) -> str:
    """Return a name for a FreeSurfer ``.tif`` template, from its file's name."""
    if path.name.startswith("tpl-"):
        first_entity = path.name.split("_")[0]
        return bids_label(first_entity.removeprefix("tpl-"))
    if path.name.startswith(_RECON_ALL_TEMPLATES):
        return FSAVERAGE

    stem = path.stem.removeprefix("lh.").removeprefix("rh.")
    return bids_label(stem) or "template"


def atlas_settings(source: PathLike) -> dict[str, Any]:
    """Return the method's settings that an atlas's own subjects were registered with, if known."""
    if source == FSAVERAGE or is_template(source):
        return {}
    with open_archive(source, "atlas", VERSION) as (header, _):
        return dict(header["settings"])


def find_atlases(source: PathLike) -> dict[str, str]:
    """Return, by hemisphere, the atlases that ``"fsaverage"``, a file or an output folder means."""
    if source == FSAVERAGE:
        return {"L": FSAVERAGE, "R": FSAVERAGE}

    path = Path(source).absolute()
    if holds_volumes(path) or path in volume_templates_in(path.parent):
        raise InputError(
            f"{path}: has a template of volumes, and no atlas of surfaces. Give a surface atlas, "
            f"or use the template with nipype-sd --method {VOLUME_METHOD}."
        )
    files = _list_atlas_files(path)
    if not files:
        raise InputError(f"{path}: has no tpl-*/*_atlas.npz. Run the group level first.")

    atlas_by_hemi: dict[str, str] = {}
    for file in files:
        hemi = atlas_identity(file).hemi
        if hemi is None:
            raise InputError(f"{file}: its name gives no hemisphere. Start it with lh. or rh.")
        if hemi in atlas_by_hemi:
            raise InputError(
                f"{path}: has both {atlas_by_hemi[hemi]} and {file}. "
                "Give one of those files in place of the folder."
            )
        atlas_by_hemi[hemi] = str(file)
    return atlas_by_hemi


def _list_atlas_files(path: Path) -> list[Path]:
    """Return a folder's atlas files, or a file itself. A template brings its other hemisphere."""
    files = atlas_files_in(path) if path.is_dir() else [path]

    if is_template(path) and path.name.startswith(("lh.", "rh.")):
        other_letter = "r" if path.name.startswith("l") else "l"
        other_hemisphere = path.with_name(other_letter + path.name[1:])
        if other_hemisphere.exists():
            files.append(other_hemisphere)
    return files


def atlas_files_in(folder: Path) -> list[Path]:
    """Return the atlas files of an output folder, or of its ``tpl-`` folder."""
    return sorted([*folder.glob("tpl-*_atlas.npz"), *folder.glob("tpl-*/tpl-*_atlas.npz")])
