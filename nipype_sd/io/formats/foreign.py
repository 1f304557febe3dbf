"""Recognise a *foreign* file, which is sound but in a format that we do not read.

FreeSurfer's formats need no ending, so a file with an unknown name is taken for one of them. A
foreign file would then be called damaged. It is more help to say what it is, and how to convert it.
"""

import re
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from . import freesurfer


class _ForeignFormat(NamedTuple):
    """A format's name, as it follows "is in", and a sentence on how to convert it."""

    name: str
    remedy: str


_SAVE_AS_PLY = "Save it as PLY, as MeshLab or ParaView can."
_USE_MRIS_CONVERT = "Convert it with mris_convert."
_USE_OUR_WRITERS = "Write its numbers with nipype_sd.io.write_maps or write_sphere."

# Each key is a pattern for what follows a dot at the end of a name. The first that fits counts.
_FORMAT_BY_ENDING = {
    r"p(scalar|label|tseries|conn)\.nii|dconn\.nii": _ForeignFormat(
        "CIFTI of parcels or of connectivity",
        "Give the dscalar, dlabel or dtseries file that it was made from.",
    ),
    r"d(scalar|label|tseries)\.nii": _ForeignFormat(
        "CIFTI", "Take a hemisphere out with wb_command -cifti-separate, or with sdtool resample."
    ),
    r"nii(\.gz)?": _ForeignFormat(
        "NIfTI",
        "If it is a map of a surface, convert it to .mgh with mri_convert. "
        "For a volume, see sdtool register-volume.",
    ),
    r"vtp|vtu": _ForeignFormat("VTK's XML format", _SAVE_AS_PLY),
    r"glb|gltf|3mf|dae|fbx|x3d|wrl|byu": _ForeignFormat("a mesh format", _SAVE_AS_PLY),
    r"dfs": _ForeignFormat("BrainSuite's format", "Export it from BrainSuite as OBJ."),
    r"mz3": _ForeignFormat("Surf Ice's format", "Save it from Surf Ice as GIFTI."),
    r"srf|smp": _ForeignFormat("BrainVoyager's format", "Export it from BrainVoyager as GIFTI."),
    r"mesh|tex": _ForeignFormat("BrainVISA's format", "Convert it to .gii with AimsFileConvert."),
    r"(1D|niml)\.dset": _ForeignFormat("SUMA's format", "Convert it with ConvertDset -o_gii."),
    r"w": _ForeignFormat(
        "FreeSurfer's paint format", "Convert it to .mgh with mri_surf2surf --sfmt paint."
    ),
    r"asc|tri|ico": _ForeignFormat("one of FreeSurfer's older formats", _USE_MRIS_CONVERT),
    r"label": _ForeignFormat(
        "FreeSurfer's list of vertices",
        "Give a surface or a map. To make a .label.gii of it, use sdtool resample.",
    ),
    r"mat|npy|npz|h5|hdf5": _ForeignFormat("a format for bare arrays", _USE_OUR_WRITERS),
    r"zip|tar|tgz|gz|bz2|xz": _ForeignFormat("a compressed format", "Unpack it."),
}

_GIFTI_TAG_NEAR_START = rb"(?s).{0,300}<GIFTI"
_OBJ_VERTEX_NEAR_START = rb"([\s!-~]{0,300}\n)?v +[-.\d]"
_QUADRANGLE_MAGIC = rb"\xff\xff\xfd"
_PRINTABLE_ASCII = rb"(\xef\xbb\xbf)?[\s!-~]{64}"  # 64 characters, after any byte-order mark

# Each key is a pattern for how the content starts. The first that fits counts.
_FORMAT_BY_START = {
    _GIFTI_TAG_NEAR_START: _ForeignFormat("GIFTI, under another name", "End its name in .gii."),
    rb"ply\s": _ForeignFormat("PLY, under another name", "End its name in .ply."),
    rb"OFF\s": _ForeignFormat("OFF, under another name", "End its name in .off."),
    rb"solid\s": _ForeignFormat("STL, under another name", "End its name in .stl."),
    _OBJ_VERTEX_NEAR_START: _ForeignFormat("OBJ, under another name", "End its name in .obj."),
    rb"# vtk ": _ForeignFormat("VTK, under another name", "End its name in .vtk."),
    rb"#!ascii label": _ForeignFormat(
        "FreeSurfer's list of vertices", "End its name in .label, as for a mask."
    ),
    _QUADRANGLE_MAGIC: _ForeignFormat("FreeSurfer's format of quadrangles", _USE_MRIS_CONVERT),
    _PRINTABLE_ASCII: _ForeignFormat("plain text", _USE_OUR_WRITERS),
}

_ENDINGS_NOT_TO_WRITE = r"nii|nii\.gz|vtp|vtu|dfs|mz3|glb"


def has_foreign_ending(path: str | Path) -> bool:
    """Return whether a FreeSurfer file of this name would be mistaken for another tool's."""
    return _ending_matches(path, _ENDINGS_NOT_TO_WRITE)


def refuse_foreign(path: str | Path, content: bytes) -> None:
    """Refuse a file that would be taken for FreeSurfer's, if it is in another known format."""
    if freesurfer.is_surface(content) or freesurfer.is_map(content):
        return  # It is FreeSurfer's, whatever its name.

    foreign_format = _identify_format(path, content)
    if foreign_format is not None:
        raise InputError(
            f"{path}: is in {foreign_format.name}, which is not read here. {foreign_format.remedy}"
        )


def refuse_misnamed_freesurfer(path: str | Path, content: bytes) -> None:
    """Refuse a file whose name has another format's ending, if it is FreeSurfer's."""
    if freesurfer.is_surface(content) or freesurfer.is_map(content):
        raise InputError(
            f"{path}: is in FreeSurfer's format, under another's name. Take the ending off."
        )


def _identify_format(path: str | Path, content: bytes) -> _ForeignFormat | None:
    """Return the foreign format that a file's ending, or else its content, shows it to be in."""
    for ending_pattern, foreign_format in _FORMAT_BY_ENDING.items():
        if _ending_matches(path, ending_pattern):
            return foreign_format
    for start_pattern, foreign_format in _FORMAT_BY_START.items():
        if re.match(start_pattern, content):
            return foreign_format
    return None


def _ending_matches(path: str | Path, pattern: str) -> bool:
    """Return whether a path ends in a dot and then this pattern, in any letter case."""
    return re.search(rf"\.({pattern})$", str(path), re.IGNORECASE) is not None
