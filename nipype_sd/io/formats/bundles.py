"""Streamlines (trk, tck) and other point sets (surfaces, tables), in scanner RAS."""

import gzip
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...registration.volume import Bundle
from ...registration.volume.images import VoxelGrid
from ...registration.volume.lattice import apply
from ..atomic import write_bytes
from ..files import (
    as_input_error,
    check_surface_name,
    ends_in,
    hemi_marked,
    is_mesh,
    read_surface,
    warnings_about,
    whole_content,
    write_surface,
)
from ..limits import gunzipped, read_file
from ..names import hemi_in_name
from . import points as tables
from . import scanner, streamlines
from .text import decode

_ENDING = re.compile(
    r"\.(trk|tck|surf\.gii|gii|txt|csv|tsv|ply|obj|off|vtk)(\.gz)?$", re.IGNORECASE
)
_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}


def bundle_name(path: Path) -> str:
    """What two subjects' files of one bundle share: the name without its subject and ending."""
    return re.sub(r"^((sub|ses)-[^_]*_)+", "", _ENDING.sub("", path.name))


@dataclass(frozen=True, eq=False)
class BundleFile:
    """A bundle, and what else its file holds: streamlines' data, a table, or triangles."""

    path: Path
    bundle: Bundle
    rest: streamlines.Streamlines | tables.PointTable | Array

    @classmethod
    def read(cls, path: Path) -> "BundleFile":
        remedy = "Give a trk or tck file, a surface, or a table of x, y and z in mm."
        with as_input_error(path, remedy), warnings_about(path):
            return cls._parse(path, gunzipped(read_file(path)))

    @classmethod
    def _parse(cls, path: Path, content: bytes) -> "BundleFile":
        if streamlines.is_unplaced(content):
            raise InputError(
                f"{path}: has no voxel-to-RAS affine, so its place in the image is unknown. "
                "Save it again with its reference image, as DIPY and TrackVis can."
            )
        if streamlines.is_streamlines(content):
            return cls(path, *streamlines.parse(content))
        if path.suffix.lower() in _SEPARATORS:
            points, table = tables.parse(decode(content))
            with np.errstate(over="ignore"):
                return cls(path, Bundle(as_float(points)), table)
        if re.search(r"\.t[rc]k", path.name, re.IGNORECASE):
            raise ValueError("it does not hold streamlines")
        if re.search(r"\.(nii|mg[hz])", path.name, re.IGNORECASE):
            raise InputError(f"{path}: is an image, not a bundle. Put images before the options.")
        vertices, faces = read_surface(path)
        check_surface_name(path)  # it is written under the same name
        matrix = (
            scanner.of_mesh(content)
            if is_mesh(path)
            else scanner.to_scanner(gunzipped(whole_content(path)))
        )
        return cls(path, Bundle(apply(matrix, vertices)), faces)

    def write(self, folder: Path, points: Array, space: VoxelGrid) -> Path:
        """Write it under its own name with other points, which belong to an image in ``space``."""
        path, rest = folder / self.path.name, self.rest
        if isinstance(rest, tables.PointTable):
            content = rest.format(points, _SEPARATORS[path.suffix.lower()])
        elif isinstance(rest, streamlines.Streamlines):
            content = rest.format(points, space)
        elif is_mesh(path):
            return write_surface(path, points, rest, None, "Anatomical", None)
        elif ends_in(path, ".gii", ".gii.gz"):
            hemi = hemi_in_name(path) or hemi_marked(self.path)
            content = scanner.format_gifti(points, rest, hemi, space)
        else:
            content = scanner.format_freesurfer(points, rest, space)
        return write_bytes(
            path, gzip.compress(content, mtime=0) if ends_in(path, ".gz") else content
        )
