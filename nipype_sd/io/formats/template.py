"""Read and write FreeSurfer's ``.tif`` templates, and convert between them and our atlases.

These are the registration targets that mris_make_template writes and mris_register reads. A
template is a TIFF file of nine *frames*, three for each of three features:

======  ==========================================================
0 to 2  the inflated surface's curvature, which is not read here
3 to 5  sulcal depth
6 to 8  curvature
======  ==========================================================

A feature's frames are its mean, its variance, and in the first pixel the number of subjects. Each
frame covers the sphere with 32-bit floats. Its 512 rows are longitudes, from the +x axis towards
+y, and its 256 columns are angles from the +z pole.
"""

import io
from pathlib import Path

import numpy as np

from ...atlas.average import Atlas
from ...geometry.arrays import Array, as_float
from ...geometry.icosphere import find_grid_level, icosphere, resample_to_level
from ...geometry.sphere import RADIUS
from ...registration.features import FEATURE_GRID_LEVEL, Target, standardise
from ..atomic import write_bytes
from ..endings import PathLike, has_ending
from ..limits import check_bytes, read_file
from ..problems import as_input_error

_N_FRAMES = 9
_N_ROWS = 512
_N_COLUMNS = 256

# A frame's number is its feature's first frame plus one of the three offsets.
_FIRST_INFLATED_FRAME = 0
_FIRST_FRAME = {"sulc": 3, "curv": 6}
_MEAN_OFFSET = 0
_VARIANCE_OFFSET = 1
_COUNT_OFFSET = 2
_FRAMES_PER_FEATURE = 3

# This TIFF tag says which corner the first row starts in.
_ORIENTATION_TAG = 274
_TOP_LEFT = 1  # TIFF's default
_BOTTOM_LEFT = 4  # FreeSurfer's choice

_VARIANCE_CAP_QUANTILE = 0.99  # one defect in one subject leaves a spike in the variance
_SMOOTHING_LEVEL = 4  # depth is smoothed by averaging it down to this icosphere, and back


def is_template(path: PathLike) -> bool:
    """Return whether the name is that of a TIFF file, and so of a FreeSurfer template."""
    return has_ending(path, ".tif", ".tiff")


def read_template(path: PathLike) -> Array:
    """Read the frames of a FreeSurfer ``.tif`` template.

    Parameters
    ----------
    path : str or Path
        A template that mris_make_template or a group run wrote.

    Returns
    -------
    frames : ndarray of float32, shape (n_frames, n_rows, n_columns)
        Usually of shape (9, 512, 256), and never of fewer frames. They are the mean, the variance
        and the number of subjects, for each of the inflated surface's curvature, sulcal depth and
        curvature. Rows are longitudes, and columns are angles from the +z pole.

    Raises
    ------
    InputError
        If the file cannot be read, is not such a template, or has no usable sulcal depth.

    See Also
    --------
    read_atlas : Read a template as an atlas to register to.

    Examples
    --------
    >>> path = write_template("lh.random.tif", np.random.default_rng(0).random((9, 512, 256)))
    >>> mean_sulcal_depth = read_template(path)[3]
    >>> mean_sulcal_depth.shape
    (512, 256)
    """
    with as_input_error(path, "Give a template that mris_make_template or a group run wrote."):
        frames, orientation = _parse_tiff(read_file(path))
        if frames.ndim != 3 or len(frames) < _N_FRAMES or frames.dtype.itemsize != 4:
            raise ValueError("it is not nine frames of 32-bit values")

        frames = frames.view(np.float32)  # FreeSurfer tags its floats as integers.
        if orientation != _BOTTOM_LEFT:
            frames = frames[:, ::-1]

        sulc_and_curv_frames = frames[_FIRST_FRAME["sulc"] : _N_FRAMES]
        mean_depth = frames[_FIRST_FRAME["sulc"] + _MEAN_OFFSET]
        if not np.isfinite(sulc_and_curv_frames).all() or np.ptp(mean_depth) == 0:
            raise ValueError("it has no usable sulcal depth")
        return frames


def _parse_tiff(content: bytes) -> tuple[Array, int]:
    """Return a TIFF file's pages as one array, and the value of the first's orientation tag."""
    import tifffile  # slow to import, and seldom needed

    try:
        with tifffile.TiffFile(io.BytesIO(content)) as tiff:
            check_bytes(sum(page.nbytes for page in tiff.pages))
            pages = np.array([page.asarray() for page in tiff.pages])
            orientation = tiff.pages.first.tags.valueof(_ORIENTATION_TAG, _TOP_LEFT)
    except Exception as error:  # tifffile passes on whatever its decoders raise
        raise ValueError(f"it is not a whole TIFF file ({error})") from error
    return pages, orientation


def write_template(path: PathLike, frames: Array) -> Path:
    """Write frames as a FreeSurfer ``.tif`` template, which mris_register can read.

    Parameters
    ----------
    path : str or Path
        The file to write.
    frames : ndarray of shape (n_frames, n_rows, n_columns)
        The frames, as `read_template` returns them. They are written as 32-bit floats.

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
    >>> frames = np.random.default_rng(0).random((9, 512, 256))
    >>> write_template("lh.random.tif", frames).name
    'lh.random.tif'
    """
    import tifffile  # slow to import, and seldom needed

    orientation = (_ORIENTATION_TAG, "H", 1, _BOTTOM_LEFT)  # one unsigned 16-bit value
    content = io.BytesIO()
    with tifffile.TiffWriter(content) as tiff:
        for frame in as_float(frames):
            tiff.write(
                frame.view(np.int32),  # FreeSurfer tags its floats as integers.
                photometric="minisblack",
                rowsperstrip=len(frame),
                metadata=None,
                software=False,
                extratags=[orientation],
            )
    return write_bytes(Path(path), content.getvalue())


def template_to_atlas(frames: Array) -> Atlas:
    """Return an atlas of a template's sulcal depth and curvature, standardised on our grid.

    A template has no mean shape, so the atlas's is a sphere. One of a single subject gives an atlas
    with no variance.
    """
    grid_vertices = icosphere(FEATURE_GRID_LEVEL).vertices
    _, n_rows, n_columns = frames.shape
    rows, columns = _locate_in_frame(grid_vertices, n_rows, n_columns)

    mean = {}
    variance = {}
    for name, first_frame in _FIRST_FRAME.items():
        raw_mean = _interpolate_frame(frames[first_frame + _MEAN_OFFSET], rows, columns)
        raw_variance = _interpolate_frame(frames[first_frame + _VARIANCE_OFFSET], rows, columns)
        capped_variance = raw_variance.clip(0, np.quantile(raw_variance, _VARIANCE_CAP_QUANTILE))

        # Standardising rescales the mean, so the variance must be rescaled to match.
        mean[name] = standardise(raw_mean)
        variance[name] = as_float(capped_variance / (raw_mean.var() or 1))

    stored_count = float(frames[_FIRST_FRAME["sulc"] + _COUNT_OFFSET, 0, 0])
    n_subjects = max(1, round(stored_count))
    target = Target(mean, variance if n_subjects > 1 else None)
    return Atlas(target, RADIUS * grid_vertices, n_subjects)


def _locate_in_frame(unit_vectors: Array, n_rows: int, n_columns: int) -> tuple[Array, Array]:
    """Return the fractional row and column in a frame of each direction, of shape (n, 3)."""
    x, y, z = unit_vectors.astype(float).T
    longitude = np.arctan2(y, x) % (2 * np.pi)
    polar_angle = np.arccos(z.clip(-1, 1))

    rows = longitude * n_rows / (2 * np.pi)
    columns = np.minimum(polar_angle * n_columns / np.pi, n_columns - 1)
    return rows, columns


def _interpolate_frame(frame: Array, rows: Array, columns: Array) -> Array:
    """Interpolate a frame bilinearly at fractional rows, which wrap round, and columns."""
    n_rows, n_columns = frame.shape
    whole_rows = rows.astype(int)
    row_before = whole_rows % n_rows
    row_after = (whole_rows + 1) % n_rows
    weight_before = 1 - rows + whole_rows
    weight_after = rows - whole_rows

    def interpolate_rows(column: Array) -> Array:
        """Interpolate between the two rows, in one whole column for each point."""
        return frame[row_before, column] * weight_before + frame[row_after, column] * weight_after

    left_column = np.minimum(columns.astype(int), n_columns - 2)
    left_values = interpolate_rows(left_column)
    right_values = interpolate_rows(left_column + 1)
    return left_values + (right_values - left_values) * (columns - left_column)


def atlas_to_template(atlas: Atlas) -> Array:
    """Return an atlas as a template's frames, of shape (9, 512, 256).

    Smoothed sulcal depth stands in for the inflated surface's curvature. If the atlas has no
    variance, the template's is 1.
    """
    level = find_grid_level(atlas.shape)
    pixels_on_grid = icosphere(level).sphere.locate(_compute_pixel_directions())

    def to_frame(values: Array) -> Array:
        """Interpolate a map on the atlas's grid at every pixel of a frame."""
        return pixels_on_grid.interpolate(values).reshape(_N_ROWS, _N_COLUMNS)

    unit_variance = {name: np.ones(len(atlas.shape)) for name in _FIRST_FRAME}
    maps_of_offset = {
        _MEAN_OFFSET: atlas.target.mean,
        _VARIANCE_OFFSET: atlas.target.variance or unit_variance,
    }

    frames = np.zeros((_N_FRAMES, _N_ROWS, _N_COLUMNS), np.float32)
    frames[_COUNT_OFFSET::_FRAMES_PER_FEATURE, 0, 0] = atlas.subjects
    for offset, maps in maps_of_offset.items():
        smoothed_depth = resample_to_level(resample_to_level(maps["sulc"], _SMOOTHING_LEVEL), level)
        frames[_FIRST_INFLATED_FRAME + offset] = to_frame(smoothed_depth)
        for name, first_frame in _FIRST_FRAME.items():
            frames[first_frame + offset] = to_frame(maps[name])
    return frames


def _compute_pixel_directions() -> Array:
    """Return the unit vector of each pixel of a frame, row by row, of shape (512 * 256, 3)."""
    longitude = np.arange(_N_ROWS)[:, None] * 2 * np.pi / _N_ROWS
    polar_angle = np.arange(_N_COLUMNS) * np.pi / _N_COLUMNS

    x = np.cos(longitude) * np.sin(polar_angle)
    y = np.sin(longitude) * np.sin(polar_angle)
    z = np.cos(polar_angle)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1).reshape(-1, 3)
