"""Recognising a sound file that we do not read, to say what it is and how to convert it."""

import re
from pathlib import Path

from ...errors import InputError

_AS_PLY = "Save it as PLY, as MeshLab or ParaView can."
_BY_FREESURFER = "Convert it with mris_convert."
_BY_NIBABEL = "Write its numbers with nipype_sd.io.write_maps or write_sphere."
_BY_ENDING = {
    r"[dp](scalar|label|tseries|conn)\.nii": (
        "CIFTI",
        "Take a hemisphere out with wb_command -cifti-separate, or with sdtool resample.",
    ),
    r"nii(\.gz)?": (
        "NIfTI",
        "If it is a map of a surface, convert it to .mgh with mri_convert. "
        "For a volume, see sdtool register-volume.",
    ),
    r"vt[pu]": ("VTK's XML format", _AS_PLY),
    r"glb|gltf|3mf|dae|fbx|x3d|wrl|byu": ("a mesh format", _AS_PLY),
    r"dfs": ("BrainSuite's format", "Export it from BrainSuite as OBJ."),
    r"mz3": ("Surf Ice's format", "Save it from Surf Ice as GIFTI."),
    r"srf|smp": ("BrainVoyager's format", "Export it from BrainVoyager as GIFTI."),
    r"mesh|tex": ("BrainVISA's format", "Convert it to .gii with AimsFileConvert."),
    r"(1D|niml)\.dset": ("SUMA's format", "Convert it with ConvertDset -o_gii."),
    r"asc|w|tri|ico": ("one of FreeSurfer's older formats", _BY_FREESURFER),
    r"mat|np[yz]|h5|hdf5": ("a format for bare arrays", _BY_NIBABEL),
    r"zip|tar|tgz|gz|bz2|xz": ("a compressed format", "Unpack it."),
}
_BY_CONTENT = {
    rb"(?s).{0,300}<GIFTI": ("GIFTI, under another name", "End its name in .gii."),
    rb"ply\s": ("PLY, under another name", "End its name in .ply."),
    rb"# vtk ": ("VTK, under another name", "End its name in .vtk."),
    rb"#!ascii label": ("FreeSurfer's list of vertices", "End its name in .label, as for a mask."),
    rb"\xff\xff\xfd": ("FreeSurfer's format of quadrangles", _BY_FREESURFER),
    rb"(\xef\xbb\xbf)?[\s!-~]{64}": ("plain text", _BY_NIBABEL),
}


def is_foreign(path: str | Path) -> bool:
    """True if a file of ours would be mistaken for another tool's under this name."""
    return re.search(r"\.(nii|nii\.gz|vt[pu]|dfs|mz3|glb)$", str(path), re.IGNORECASE) is not None


def refuse_foreign(path: str | Path, content: bytes) -> None:
    """For a file that is in none of the formats that are known by their endings."""
    if content.startswith((b"\xff\xff\xfe", b"\xff\xff\xff")):  # FreeSurfer's, whatever its name
        return
    named = (v for k, v in _BY_ENDING.items() if re.search(rf"\.({k})$", str(path), re.IGNORECASE))
    marked = (v for k, v in _BY_CONTENT.items() if re.match(k, content))
    if found := next(named, None) or next(marked, None):
        raise InputError(f"{path}: is in {found[0]}, which is not read here. {found[1]}")
