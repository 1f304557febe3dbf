"""Streamlines (trk, tck) and other point sets (surfaces, tables), in scanner RAS."""

import gzip
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import aff2axcodes
from nibabel.streamlines import Field, TckFile, Tractogram, TrkFile

from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...registration.volume import Bundle
from ...registration.volume.images import Space
from ..atomic import write_bytes
from ..files import blaming, read_surface, write_surface
from ..limits import gunzipped, read_file
from ..names import hemi_in_name
from . import freesurfer
from .text import decode

_ENDING = re.compile(r"\.(trk|tck|surf\.gii|gii|txt|csv|tsv)(\.gz)?$", re.IGNORECASE)
_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}


def bundle_name(path: Path) -> str:
    """What two subjects' files of one bundle share: the name without its subject and ending."""
    return re.sub(r"^((sub|ses)-[^_]*_)+", "", _ENDING.sub("", path.name))


@dataclass(frozen=True, eq=False)
class BundleFile:
    """A bundle, and what else its file holds: a tractogram, or a surface's triangles."""

    path: Path
    bundle: Bundle
    rest: Any = None

    @classmethod
    def read(cls, path: Path) -> "BundleFile":
        with blaming(path, "Give a trk or tck file, a surface, or a table of x, y and z."):
            content = gunzipped(read_file(path))
            if content.startswith((b"TRACK", b"mrtrix tracks")):
                tractogram = _tractogram(path, content)
                lines = tractogram.streamlines
                lengths = np.array([len(line) for line in lines], int)
                return cls(path, Bundle(lines.get_data().reshape(-1, 3), lengths), tractogram)
            if path.suffix.lower() in _SEPARATORS:
                return cls(path, Bundle(_table(decode(content))))
            if re.search(r"\.t[rc]k", path.name, re.IGNORECASE):
                raise ValueError("it does not hold streamlines")
            if re.search(r"\.(nii|mg[hz])", path.name, re.IGNORECASE):
                raise InputError(
                    f"{path}: is an image, not a bundle. Put images before the options."
                )
            vertices, faces = read_surface(path)
            return cls(path, Bundle(vertices + _scanner_offset(content)), faces)

    def write(self, folder: Path, points: Array, space: Space) -> Path:
        """Write it under its own name with other points, which belong to an image in ``space``."""
        path = folder / self.path.name
        if self.rest is None:
            table = io.BytesIO()
            np.savetxt(table, points, "%.4f", _SEPARATORS[path.suffix.lower()])
            return write_bytes(path, table.getvalue())
        if self.bundle.lengths is None:
            return write_surface(path, points, self.rest, hemi_in_name(path), "Anatomical", None)
        lines, content = np.split(points, np.cumsum(self.bundle.lengths)[:-1]), io.BytesIO()
        tractogram = Tractogram(
            lines, self.rest.data_per_streamline, self.rest.data_per_point, np.eye(4)
        )
        if ".tck" in path.name.lower():
            TckFile(tractogram).save(content)
        else:
            header = {
                Field.VOXEL_TO_RASMM: space.affine,
                Field.VOXEL_SIZES: space.spacing,
                Field.DIMENSIONS: space.shape,
                Field.VOXEL_ORDER: "".join(aff2axcodes(space.affine)),
            }
            TrkFile(tractogram, header).save(content)
        plain = content.getvalue()
        return write_bytes(
            path, gzip.compress(plain, mtime=0) if path.suffix.lower() == ".gz" else plain
        )


def _tractogram(path: Path, content: bytes) -> Any:
    trk = content.startswith(b"TRACK")
    if (
        trk
        and len(content) >= 1000
        and (not any(content[500:504]) or content[992:996].strip(b"\0") == b"\1")
    ):
        raise InputError(
            f"{path}: has no voxel-to-RAS affine, so its place in the image is unknown. "
            "Save it again with its reference image, as DIPY and TrackVis can."
        )
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            file = (TrkFile if trk else TckFile).load(io.BytesIO(content))
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        raise ValueError(
            f"it is not a whole tractogram ({' '.join(str(error).split())})"
        ) from error
    if (
        trk
        and len(file.streamlines)
        < np.frombuffer(content, f"{file.header[Field.ENDIANNESS]}i4", 1, 988)[0]
    ):
        raise ValueError("it holds fewer streamlines than its header claims")
    return file.tractogram


def _table(text: str) -> Array:
    rows = [re.split(r"[,;\s]+", line.strip()) for line in text.split("\n") if line.strip()]
    rows = [row for row in rows if not row[0].startswith("#")]
    if rows and [cell.strip("\"'").lower() for cell in rows[0]] == ["x", "y", "z"]:
        del rows[0]
    if wrong := next((row for row in rows if len(row) != 3), None):
        raise ValueError(f"its row {' '.join(wrong)!r} is not three numbers")
    with np.errstate(over="ignore"):
        return as_float(np.array(rows, float).reshape(-1, 3))


def _scanner_offset(content: bytes) -> Array:
    """FreeSurfer's surfaces are about the image's centre, and end with where that is."""
    footer = freesurfer.footer(content) if freesurfer.is_surface(content) else b""
    found = re.search(rb"cras\s*=\s*(\S+)\s+(\S+)\s+(\S+)", footer)
    in_scanner = footer.startswith(b"\0\0\0\2\0\0\0\1")
    return as_float([float(x) for x in found.groups()] if found and not in_scanner else [0, 0, 0])
