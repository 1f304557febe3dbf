"""Write, read and find the templates that volumes are registered to.

The file is an archive with the arrays ``mean``, ``variance``, ``mask`` and ``affine``. Its header
has the template's name, its number of subjects, its hash, and the method's settings.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...atlas.volume.template import VolumeTemplate
from ...errors import InputError
from ...geometry.arrays import as_float
from ..endings import PathLike
from .archive import open_archive, write_archive
from .dataset import volume_templates_in
from .derivatives import STUDY_VOLUME, TEMPLATE_ENDING

VERSION = 1
"""The newest version of the format."""

_KIND = "volume template"


class TemplateIdentity(NamedTuple):
    """What a template's file says of itself.

    Attributes
    ----------
    name : str
        Its name, which is a BIDS label.
    content_hash : str
        What `hash_volume_template` gives for it.
    subjects : int
        The number of brains that were averaged.
    settings : dict
        The ``metric`` and ``smoothness`` that it was built with, if they are known.
    """

    name: str
    content_hash: str
    subjects: int
    settings: dict[str, Any]


def write_volume_template(
    path: PathLike,
    template: VolumeTemplate,
    name: str = STUDY_VOLUME,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write a template with its name, and the ``settings`` that later subjects are to get."""
    header = {
        "name": name,
        "subjects": template.subjects,
        "hash": hash_volume_template(template),
        "settings": dict(settings or {}),
    }
    arrays = {
        "mean": as_float(template.mean),
        "variance": as_float(template.variance),
        "mask": template.mask,
        "affine": template.affine,
    }
    return write_archive(path, _KIND, VERSION, header, arrays)


def read_volume_template(path: PathLike) -> VolumeTemplate:
    """Read a template. Raise InputError if it is damaged, of another kind or of a later release."""
    with open_archive(path, _KIND, VERSION) as (header, arrays):
        template = VolumeTemplate(
            mean=as_float(arrays["mean"]),
            variance=as_float(arrays["variance"]),
            mask=np.asarray(arrays["mask"]),
            affine=np.asarray(arrays["affine"], float),
            subjects=int(header["subjects"]),
        )
        if hash_volume_template(template) != header["hash"]:
            raise ValueError("its images have changed since it was written")
        return template


def read_template_identity(path: PathLike) -> TemplateIdentity:
    """Read a template's name, hash and settings, without its images."""
    with open_archive(path, _KIND, VERSION) as (header, _):
        name = str(header["name"])
        if not (name.isascii() and name.isalnum()):
            raise ValueError(f"its name, {name!r}, is not letters and digits")
        settings = dict(header["settings"])
        return TemplateIdentity(name, str(header["hash"]), int(header["subjects"]), settings)


def hash_volume_template(template: VolumeTemplate) -> str:
    """Return the SHA-256 of all of a template that shapes results, whatever file it is kept in."""
    digest = hashlib.sha256(repr((int(template.subjects), template.mean.shape)).encode())
    digest.update(template.affine.astype(float).tobytes())
    for image in (template.mean, template.variance):
        digest.update(as_float(image).tobytes())
    digest.update(template.mask.tobytes())
    return digest.hexdigest()


def find_volume_template(source: PathLike) -> Path:
    """Return the template's file that a file, a ``tpl-`` folder or an output folder means."""
    path = Path(source).absolute()
    files = volume_templates_in(path) if path.is_dir() else [path]
    if not files:
        raise InputError(
            f"{path}: has no tpl-*/*_{TEMPLATE_ENDING}. "
            "Run the group level with --method geometric first."
        )
    if len(files) > 1:
        raise InputError(
            f"{path}: has both {files[0]} and {files[1]}. "
            "Give one of those files in place of the folder."
        )
    read_template_identity(files[0])  # This raises unless it is a template.
    return files[0]
