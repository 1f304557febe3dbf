"""Draw a picture of a volume registration, after its affine start and at its end.

Each row of the picture shows the images or the fibre bundles at one of those two stages, in a
sagittal, a coronal and an axial view. The fixed one is green and the moving one is magenta, so
where they agree the two add up to grey.
"""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..evaluation.volumes import PointMap, fixed_to_moving_maps, moving_to_fixed_maps
from ..geometry.arrays import Array
from ..registration.volume import Bundle, Transform, Volume
from .slices import PLANES, SAGITTAL, Plane

# These are in pixels.
_PANEL_SIZE = 400
_HEADING_HEIGHT = 28
_TEXT_LEFT = 8
_TEXT_TOP = 5
_FONT_SIZE = 16

_GREEN = np.array([0, 1, 0])
_MAGENTA = np.array([1, 0, 1])

_STAGE_TITLES = {"affine": "after the affine start", "registered": "registered"}
_BRIGHTEST_QUANTILE = 0.98  # of an image's positive values
_TENSOR_DIAGONAL = [0, 2, 5]  # xx, yy and zz, among a tensor's six values
_SAGITTAL_OFFSET = 0.1  # of the panel's size, to take that slice off the midline


@dataclass(frozen=True, eq=False)
class _FieldOfView:
    """What each panel shows of the fixed space: its centre (3,) and a pixel's size, in mm."""

    centre: Array
    pixel_size: float


def draw_registration(
    moving: Volume | None,
    fixed: Volume | None,
    bundles: Sequence[tuple[Bundle, Bundle]],
    transform: Transform,
) -> bytes:
    """Return a PNG of the images, if both are given, and of any (moving, fixed) bundle pairs."""
    corners = transform.space.corners
    field_of_view = _FieldOfView(
        centre=corners.mean(axis=0), pixel_size=np.ptp(corners, axis=0).max() / _PANEL_SIZE
    )
    rows_by_title = {}

    if moving is not None and fixed is not None:
        moving_grey = _to_grey(moving)
        fixed_grey = _to_grey(fixed)
        for stage, title in _STAGE_TITLES.items():
            to_moving = fixed_to_moving_maps(transform)[stage]
            row = _draw_images(moving_grey, fixed_grey, to_moving, field_of_view)
            rows_by_title[f"Images, {title}"] = row

    if bundles:
        for stage, title in _STAGE_TITLES.items():
            to_fixed = moving_to_fixed_maps(transform)[stage]
            rows_by_title[f"Bundles, {title}"] = _draw_bundles(bundles, to_fixed, field_of_view)

    return _stack_rows(rows_by_title)


def _to_grey(image: Volume) -> Volume:
    """Return an image's intensities, or its tensors' trace, from 0 to about 1."""
    values = image.values
    if values.ndim > 3:
        values = values[..., _TENSOR_DIAGONAL].sum(axis=3)
    values = Volume(values, image.affine).cleaned().values

    sample = values[::2, ::2, ::2]
    brightest = np.quantile(sample[sample > 0], _BRIGHTEST_QUANTILE) if sample.any() else 1
    return Volume(values / np.float32(brightest), image.affine)


def _draw_images(
    moving: Volume, fixed: Volume, to_moving: PointMap, field_of_view: _FieldOfView
) -> Array:
    """Return a row of RGB panels, each with a slice of the two grey images laid over each other."""
    panels = []
    for plane in PLANES:
        points = _slice_points(plane, field_of_view)
        panels.append(_overlay(moving.at(to_moving(points)), fixed.at(points)))
    return np.hstack(panels)


def _slice_points(plane: Plane, field_of_view: _FieldOfView) -> Array:
    """Return the point (n_pixels, 3), in mm, that each pixel of a panel shows, row by row."""
    offsets = (np.arange(_PANEL_SIZE) - _PANEL_SIZE / 2) * field_of_view.pixel_size

    points = np.tile(field_of_view.centre, (_PANEL_SIZE, _PANEL_SIZE, 1))
    points[..., plane.right] += offsets
    points[..., plane.up] -= offsets[:, None]
    if plane == SAGITTAL:
        points[..., 0] += _SAGITTAL_OFFSET * _PANEL_SIZE * field_of_view.pixel_size
    return points.reshape(-1, 3)


def _draw_bundles(
    bundles: Sequence[tuple[Bundle, Bundle]], to_fixed: PointMap, field_of_view: _FieldOfView
) -> Array:
    """Return a row of RGB panels, each with a projection of all moving and fixed bundles."""
    spacing = field_of_view.pixel_size
    moving_points = np.concatenate(
        [to_fixed(moving.resampled(spacing).points) for moving, _ in bundles]
    )
    fixed_points = np.concatenate([fixed.resampled(spacing).points for _, fixed in bundles])

    panels = []
    for plane in PLANES:
        moving_density = _project_points(moving_points, plane, field_of_view)
        fixed_density = _project_points(fixed_points, plane, field_of_view)
        panels.append(_overlay(moving_density, fixed_density))
    return np.hstack(panels)


def _project_points(points: Array, plane: Plane, field_of_view: _FieldOfView) -> Array:
    """Return a panel whose brightness, from 0 to 1, shows how many points (n, 3) lie in each pixel.

    The brightness is ``1 - exp(-count / usual_count)``, where the usual count is the median of the
    pixels that have any points.
    """
    offsets = (points - field_of_view.centre) / field_of_view.pixel_size
    pixel_edges = np.arange(_PANEL_SIZE + 1) - _PANEL_SIZE / 2
    counts, _, _ = np.histogram2d(
        -offsets[:, plane.up], offsets[:, plane.right], bins=(pixel_edges, pixel_edges)
    )

    usual_count = np.median(counts[counts > 0]) if counts.any() else 1
    return 1 - np.exp(-counts / usual_count)


def _overlay(moving: Array, fixed: Array) -> Array:
    """Return an 8-bit RGB panel, from each pixel's moving and fixed brightness between 0 and 1."""
    magenta = moving.reshape(_PANEL_SIZE, _PANEL_SIZE, 1) * _MAGENTA
    green = fixed.reshape(_PANEL_SIZE, _PANEL_SIZE, 1) * _GREEN
    colours = (magenta + green).clip(0, 1)
    return (255 * colours).astype(np.uint8)


def _stack_rows(rows_by_title: Mapping[str, Array]) -> bytes:
    """Return a PNG with the rows of panels one above the other, each under its heading."""
    row_height = _HEADING_HEIGHT + _PANEL_SIZE
    canvas = Image.new("RGB", (len(PLANES) * _PANEL_SIZE, len(rows_by_title) * row_height))
    font = ImageFont.load_default(_FONT_SIZE)

    for i, (title, pixels) in enumerate(rows_by_title.items()):
        top = i * row_height
        canvas.paste(Image.fromarray(pixels), (0, top + _HEADING_HEIGHT))
        text = f"{title}. Fixed is green, moving is magenta; the subject's right is on the right."
        ImageDraw.Draw(canvas).text((_TEXT_LEFT, top + _TEXT_TOP), text, font=font)

    content = io.BytesIO()
    canvas.save(content, "PNG")
    return content.getvalue()
