"""FreeSurfer's ``.tif`` templates, as mris_make_template writes and mris_register reads them.

A template is nine frames: the mean, variance and subject count of three features, each on a grid
of 512 longitudes by 256 angles from the +z pole.
"""

import io
from pathlib import Path

import numpy as np

from ...atlas.average import Atlas
from ...geometry.arrays import Array, as_float
from ...geometry.icosphere import at_level, icosphere, level_of
from ...geometry.sphere import RADIUS
from ...registration.features import LEVEL, Target, standardise
from ..atomic import write_bytes
from ..files import PathLike, as_input_error
from ..limits import check_bytes, read_file

_FIRST_FRAME = {"sulc": 3, "curv": 6}
_ROWS, _COLUMNS = 512, 256
_ORIENTATION, _BOTTOM_LEFT = 274, 4  # the TIFF tag, and FreeSurfer's value of it


def is_template(path: PathLike) -> bool:
    return str(path).lower().endswith((".tif", ".tiff"))


def read_template(path: PathLike) -> Array:
    """The frames, shape (9 or more, rows, columns)."""
    import tifffile

    with as_input_error(path, "Give a template that mris_make_template or a group run wrote."):
        content = read_file(path)
        try:
            with tifffile.TiffFile(io.BytesIO(content)) as file:
                check_bytes(sum(page.nbytes for page in file.pages))
                frames = np.array([page.asarray() for page in file.pages])
                orientation = file.pages.first.tags.valueof(_ORIENTATION, 1)
        except Exception as error:  # tifffile passes on whatever its decoders raise
            raise ValueError(f"it is not a whole TIFF file ({error})") from error
        if frames.ndim != 3 or len(frames) < 9 or frames.dtype.itemsize != 4:
            raise ValueError("it is not nine frames of 32-bit values")
        # FreeSurfer tags its floats as integers.
        frames = frames.view(np.float32)[:, :: 1 if orientation == _BOTTOM_LEFT else -1]
        if not np.isfinite(frames[3:9]).all() or not np.ptp(frames[_FIRST_FRAME["sulc"]]):
            raise ValueError("it has no usable sulcal depth")
        return frames


def write_template(path: PathLike, frames: Array) -> Path:
    """Write frames as :func:`read_template` returns them."""
    import tifffile

    content = io.BytesIO()
    with tifffile.TiffWriter(content) as file:
        for frame in as_float(frames):
            file.write(
                frame.view(np.int32),
                photometric="minisblack",
                rowsperstrip=len(frame),
                metadata=None,
                software=False,
                extratags=[(_ORIENTATION, "H", 1, _BOTTOM_LEFT)],
            )
    return write_bytes(Path(path), content.getvalue())


def template_to_atlas(frames: Array) -> Atlas:
    """A template's sulcal depth and curvature on our grid. It has no shape, so that is a sphere."""
    grid = icosphere(LEVEL)
    x, y, z = grid.vertices.astype(float).T
    rows, columns = frames.shape[1:]
    row = np.arctan2(y, x) % (2 * np.pi) * rows / (2 * np.pi)
    column = np.minimum(np.arccos(z.clip(-1, 1)) * columns / np.pi, columns - 1)

    def sample(frame: Array) -> Array:
        r, c = row.astype(int), np.minimum(column.astype(int), columns - 2)
        left, right = (
            frame[r % rows, k] * (1 - row + r) + frame[(r + 1) % rows, k] * (row - r)
            for k in (c, c + 1)
        )
        return left + (right - left) * (column - c)

    mean, variance = {}, {}
    for name, first in _FIRST_FRAME.items():
        values, spread = sample(frames[first]), sample(frames[first + 1])
        mean[name] = standardise(values)
        # One defect in one subject leaves a spike in the variance.
        variance[name] = as_float(spread.clip(0, np.quantile(spread, 0.99)) / (values.var() or 1))
    subjects = max(1, round(float(frames[_FIRST_FRAME["sulc"] + 2, 0, 0])))
    return Atlas(Target(mean, variance if subjects > 1 else None), RADIUS * grid.vertices, subjects)


def atlas_to_template(atlas: Atlas) -> Array:
    """An atlas as frames. Smoothed depth stands in for the inflated surface's curvature."""
    theta = np.arange(_ROWS)[:, None] * 2 * np.pi / _ROWS
    phi = np.arange(_COLUMNS) * np.pi / _COLUMNS
    axes = np.cos(theta) * np.sin(phi), np.sin(theta) * np.sin(phi), np.cos(phi)
    points = np.stack(np.broadcast_arrays(*axes), axis=-1).reshape(-1, 3)
    level = level_of(atlas.shape)
    pixels = icosphere(level).sphere.locate(points)
    frames = np.zeros((9, _ROWS, _COLUMNS), np.float32)
    frames[2::3, 0, 0] = atlas.subjects
    for offset, moment in enumerate((atlas.target.mean, atlas.target.variance)):
        maps = moment or {name: np.ones(len(atlas.shape)) for name in _FIRST_FRAME}
        blurred = at_level(at_level(maps["sulc"], 4), level)
        for first, values in ((0, blurred), *((k, maps[name]) for name, k in _FIRST_FRAME.items())):
            frames[first + offset] = pixels.interpolate(values).reshape(_ROWS, _COLUMNS)
    return frames
