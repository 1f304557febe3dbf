"""Describe an output folder as a BIDS dataset, and tell from that what a folder holds."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ... import __version__
from ...defaults import VOLUME, VOLUME_METHOD
from ...errors import InputError
from ..atomic import check_writable, write_bytes
from ..formats.tables import read_json, write_json
from ..problems import as_input_error
from .derivatives import TEMPLATE_ENDING

VERSION = 2
"""The version of the folder's layout, which ``dataset_description.json`` records."""

_VERSION_KEY = "NipypeSDLayoutVersion"
_DOMAIN_KEY = "NipypeSDDomain"  # Only a folder of volumes has it.
_DESCRIPTION_FILE = "dataset_description.json"

# The lines of .bidsignore: the files that BIDS has no rules for yet.
_IGNORED_PATTERNS = (
    b"report.html",
    b"sub-*.html",
    b"group",
    b"logs",
    b"tpl-*",
    b"*.surf.gii",
    b"*.shape.gii",
    b"sub-*_space-*",
    b"*_sphere.json",
    b"*_confidence.json",
    b"*_regions.tsv",
    b"*_regions.json",
    b"*_wide.tsv",
    b"*_wide.json",
    b"*_strain*.json",
    b"sub-*_atlas-*",
)

_IGNORED_VOLUME_PATTERNS = (
    b"report.html",
    b"sub-*.html",
    b"group",
    b"logs",
    b"tpl-*",
    b"sub-*_space-*",
    b"*_xfm.nii.gz",
    b"*_xfm.json",
    b"*_regions.tsv",
    b"*_regions.json",
    b"*_wide.tsv",
    b"*_wide.json",
)

_README = """Cortical surfaces registered by nipype_sd.

sub-*/anat/  each subject's registered sphere, predicted labels, and measures on common meshes
tpl-*/       the atlas that the subjects were registered to, with its mesh and any classifiers
group/       tables and maps of the whole cohort
logs/        the record of these outputs, and of what each was made from
sub-*.html   each subject's page from the participant level: its verdict, warnings and pictures
report.html  a group run's figures, and a paragraph on its methods

Each table has a JSON file that describes its columns. Predicted labels are model-labelled.
In Python, nipype_sd.study.Results(folder) opens all of this as tables and arrays.
"""

_VOLUME_README = """Brain volumes registered by nipype_sd.

sub-*/anat/    each subject's warps to and from the template, its warped image, and predicted labels
tpl-studyvol/  the template that the subjects were registered to, with any classifiers
group/         tables of the whole cohort
logs/          the record of these outputs, and of what each was made from
sub-*.html     each subject's page from the participant level: its verdict, warnings and pictures
report.html    a group run's figures, and a paragraph on its methods

A table of figures has a JSON file that describes its columns. Predicted labels are model-labelled.
In Python, nipype_sd.study.Results(folder) opens all of this as tables and images.
"""


def holds_volumes(folder: Path) -> bool:
    """Return whether a folder is the output of a study of volumes, or that study's template."""
    return _read_description(folder).get(_DOMAIN_KEY) == VOLUME or bool(volume_templates_in(folder))


def holds_surfaces(folder: Path) -> bool:
    """Return whether a folder is the output of a study of surfaces."""
    description = _read_description(folder)
    return _VERSION_KEY in description and _DOMAIN_KEY not in description


def volume_templates_in(folder: Path) -> list[Path]:
    """Return the files of the volume templates in an output folder, or in its ``tpl-`` folder."""
    pattern = f"tpl-*_{TEMPLATE_ENDING}"
    try:
        return sorted([*folder.glob(pattern), *folder.glob(f"tpl-*/{pattern}")])
    except OSError:  # Whoever goes on to use the folder says what is wrong with it.
        return []


def refuse_volumes(folder: Path, task: str) -> None:
    """Refuse a folder of volumes for a task that is only for surfaces, such as ``sdtool glm``."""
    if holds_volumes(folder):
        raise InputError(
            f"{folder}: is of a study of volumes, and {task} is for surfaces. Give the output of a "
            f"run without --method {VOLUME_METHOD}."
        )


def _read_description(folder: Path) -> dict[str, Any]:
    """Read a folder's ``dataset_description.json``. One that is missing or damaged is empty."""
    try:
        description = read_json(folder / _DESCRIPTION_FILE)
    except (OSError, ValueError):
        return {}
    return description if isinstance(description, dict) else {}


def check_output_folder(folder: Path) -> None:
    """Refuse a folder to write results in if it cannot be written, or holds some other dataset."""
    check_writable(folder)
    description_file = folder / _DESCRIPTION_FILE
    if description_file.exists():
        _check_description(description_file, remedy="Choose another output folder.")


def check_is_ours(folder: Path) -> None:
    """Refuse a folder to read results from unless this or an earlier release wrote it."""
    remedy = "Give the OUTPUT_DIR of a nipype-sd run."
    description_file = folder / _DESCRIPTION_FILE
    if not description_file.exists():
        raise InputError(f"{description_file}: is missing. {remedy}")
    _check_description(description_file, remedy)


def _check_description(path: Path, remedy: str) -> None:
    """Refuse the description of another tool's dataset, or of a later release's."""
    with as_input_error(path, remedy):
        description = read_json(path)
        if not isinstance(description, dict) or _VERSION_KEY not in description:
            raise ValueError("it describes a dataset that nipype_sd did not write")
        if description[_VERSION_KEY] > VERSION:
            raise InputError(f"{path.parent}: was written by a later nipype_sd. Upgrade nipype_sd.")


def describe_output_folder(folder: Path, *, of_volumes: bool = False) -> None:
    """Write the files that make a folder a BIDS dataset, keeping the user's README and ignores."""
    description = {
        "Name": "Cortical surface registration by nipype_sd",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "nipype_sd", "Version": __version__}],
        _VERSION_KEY: VERSION,
    }
    if of_volumes:
        description["Name"] = "Brain volume registration by nipype_sd"
        description[_DOMAIN_KEY] = VOLUME
    write_json(folder / _DESCRIPTION_FILE, description)

    if not any(folder.glob("README*")):
        readme = _VOLUME_README if of_volumes else _README
        write_bytes(folder / "README", readme.encode())

    patterns = _IGNORED_VOLUME_PATTERNS if of_volumes else _IGNORED_PATTERNS
    _complete_bidsignore(folder / ".bidsignore", patterns)


def _complete_bidsignore(path: Path, patterns: Iterable[bytes]) -> None:
    """Add to a ``.bidsignore`` file whichever of these patterns it lacks."""
    lines = path.read_bytes().splitlines() if path.exists() else []
    missing_patterns = [pattern for pattern in patterns if pattern not in lines]
    if missing_patterns:
        write_bytes(path, b"\n".join(lines + missing_patterns) + b"\n")
