"""A picture of a volume registration: three views, after the affine start and in the end."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..evaluation.volumes import stages
from ..geometry.arrays import Array
from ..registration.volume import Bundle, Transform, Volume

_SIZE, _HEADING = 400, 28  # pixels
_VIEWS = (1, 2), (0, 2), (0, 1)  # the RAS axes that run right and up
_GREEN, _MAGENTA = np.array([0, 1, 0]), np.array([1, 0, 1])


def _grey(image: Volume) -> Volume:
    values = image.values[..., [0, 2, 5]].sum(axis=3) if image.values.ndim > 3 else image.values
    grey = Volume(values, image.affine).cleaned()
    some = grey.values[::2, ::2, ::2]
    return Volume(
        grey.values / np.float32(np.quantile(some[some > 0], 0.98) if some.any() else 1),
        image.affine,
    )


def picture(
    moving: Volume | None,
    fixed: Volume | None,
    bundles: Sequence[tuple[Bundle, Bundle]],
    transform: Transform,
) -> bytes:
    """PNG. Where the two sides agree, green and magenta add up to grey."""
    corners = transform.space.corners
    centre, step = corners.mean(axis=0), np.ptp(corners, axis=0).max() / _SIZE
    offsets = (np.arange(_SIZE) - _SIZE / 2) * step
    greys = [_grey(moving), _grey(fixed)] if moving and fixed else []
    rows = []
    for stage, title in (("affine", "after the affine start"), ("registered", "registered")):
        slices, lines = [], []
        for right, up in _VIEWS:
            if greys:
                points = np.tile(centre, (_SIZE, _SIZE, 1))
                points[..., right] += offsets
                points[..., up] -= offsets[:, None]
                points[..., 0] += 0.1 * _SIZE * step * (right == 1)  # off the midline
                flat = points.reshape(-1, 3)
                seen = (
                    greys[0].at(stages(transform, to_fixed=False)[stage](flat)),
                    greys[1].at(flat),
                )
                slices.append(_overlay(*seen))
            if bundles:
                back = stages(transform, to_fixed=True)[stage]
                sides = (
                    [back(a.resampled(step).points) for a, _ in bundles],
                    [b.resampled(step).points for _, b in bundles],
                )
                shadows = (
                    _shadow((np.concatenate(side) - centre)[:, [up, right]] / step)
                    for side in sides
                )
                lines.append(_overlay(*shadows))
        rows += [
            (f"{what}, {title}", np.hstack(views))
            for what, views in (("Images", slices), ("Bundles", lines))
            if views
        ]
    page = Image.new("RGB", (3 * _SIZE, len(rows) * (_SIZE + _HEADING)))
    for i, (title, pixels) in enumerate(sorted(rows, key=lambda row: row[0].startswith("Bundles"))):
        page.paste(Image.fromarray(pixels), (0, i * (_SIZE + _HEADING) + _HEADING))
        text = f"{title}. Fixed is green, moving is magenta; the subject's right is on the right."
        ImageDraw.Draw(page).text(
            (8, i * (_SIZE + _HEADING) + 5), text, font=ImageFont.load_default(16)
        )
    content = io.BytesIO()
    page.save(content, "PNG")
    return content.getvalue()


def _shadow(places: Array) -> Array:
    edges = np.arange(_SIZE + 1) - _SIZE / 2
    counts = np.histogram2d(-places[:, 0], places[:, 1], (edges, edges))[0]
    return 1 - np.exp(-counts / max(np.median(counts[counts > 0]) if counts.any() else 1, 1))


def _overlay(moving: Array, fixed: Array) -> Array:
    colours = moving.reshape(_SIZE, _SIZE, 1) * _MAGENTA + fixed.reshape(_SIZE, _SIZE, 1) * _GREEN
    return (255 * colours.clip(0, 1)).astype(np.uint8)
