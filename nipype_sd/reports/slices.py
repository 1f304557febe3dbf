"""Draw pictures of volumes in three planes, to be embedded in HTML.

A picture has a sagittal, a coronal and an axial slice side by side, along the scanner's axes. The
subject's right is on the right, and letters at each slice's sides say so. A volume is first read
at every pixel, which gives a *strip* of shape (height, width). Strips are then coloured.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..geometry.arrays import Array
from ..registration.volume.images import Volume
from .render import ColourScale, PictureSize, to_data_uri

FULL_SIZE = PictureSize(width=750, quality=82)
"""The size of the pictures in a report."""

THUMBNAIL = PictureSize(width=660, quality=70)
"""The size of the pictures in a subject's page, of which a study may have many thousands."""

_MARGIN = 0.07  # round the brain, as a fraction of its longest side
_SAGITTAL_OFFSET = -0.11  # of the brain's width, to take that slice off the midline, to the left
_AXIAL_OFFSET = 0.08  # of the brain's height, to take that slice through the ventricles
_MIN_SIDE = 0.5  # of the longest side, so that a slab too gets panels of some size
_N_TISSUE_POINTS = 20_000

_BRIGHTEST_QUANTILE = 0.99
_WHITE = 255
_REGION_OPACITY = 0.65
_BRAIN_OUTLINE_COLOUR = (255, 60, 40)
_INNER_OUTLINE_COLOUR = (40, 190, 255)

_LETTER_SIZE = 13  # pixels
_LETTER_INSET = 14


class Plane(NamedTuple):
    """The RAS axes that run to the right and upwards in a view."""

    right: int
    up: int


SAGITTAL = Plane(right=1, up=2)
PLANES = (SAGITTAL, Plane(right=0, up=2), Plane(right=0, up=1))
"""The sagittal, the coronal and the axial view."""

_LETTERS_OF_AXIS = ("LR", "PA")  # at the low and the high end


class Outline(NamedTuple):
    """A template's edges, as strips that are True on its brain's and on its brighter tissue's."""

    brain: Array
    inner: Array


@dataclass(frozen=True, eq=False)
class Slices:
    """Three slices through one brain, in which any volume in its space can be drawn.

    Attributes
    ----------
    points : (height, width, 3)
        The point that each pixel shows, in mm.
    panel_widths
        How many pixels wide each of the `PLANES` is.
    quality
        The pictures' JPEG quality.
    """

    points: Array
    panel_widths: Sequence[int]
    quality: int

    @classmethod
    def through(cls, image: Volume, size: PictureSize = FULL_SIZE) -> "Slices":
        """Return slices through the middle of an image's tissue, whose background must be 0."""
        _, tissue_points = image.tissue(_N_TISSUE_POINTS)
        if len(tissue_points) < 2:
            tissue_points = image.space.corners
        low = tissue_points.min(axis=0)
        high = tissue_points.max(axis=0)
        centre = (low + high) / 2

        sides = np.maximum(high - low, _MIN_SIDE * (high - low).max())
        crossing = centre + (high - low) * (_SAGITTAL_OFFSET, 0, _AXIAL_OFFSET)
        sides += 2 * _MARGIN * sides.max()
        pixel_size = sum(sides[plane.right] for plane in PLANES) / size.width
        height = int(max(sides[plane.up] for plane in PLANES) / pixel_size)

        panels = []
        for plane in PLANES:
            width = int(sides[plane.right] / pixel_size)
            columns = (np.arange(width) - (width - 1) / 2) * pixel_size
            rows = (np.arange(height) - (height - 1) / 2) * pixel_size
            panel = np.tile(crossing, (height, width, 1))
            panel[..., plane.right] = centre[plane.right] + columns
            panel[..., plane.up] = centre[plane.up] - rows[:, None]
            panels.append(panel)
        return cls(np.hstack(panels), [panel.shape[1] for panel in panels], size.quality)

    def sample(self, image: Volume) -> Array:
        """Return the strip of an image, by linear interpolation."""
        return image.at(self.points.reshape(-1, 3)).reshape(self.points.shape[:2])

    def sample_labels(self, labels: Volume) -> Array:
        """Return the strip of labels, by nearest neighbour."""
        return labels.nearest(self.points.reshape(-1, 3)).reshape(self.points.shape[:2])

    def find_brain(self, template: Volume) -> Array:
        """Return the strip that is True in a template's brain, with a smooth edge."""
        mask = template.foreground() if template.mask is None else template.mask
        return self.sample(Volume(mask, template.affine)) > 0.5

    def trace(self, template: Volume) -> Outline:
        """Return the outline of a template's brain, and of the brighter half of its tissue."""
        in_brain = self.find_brain(template)
        strip = self.sample(template)
        median = np.median(strip[in_brain]) if in_brain.any() else np.inf
        return Outline(brain=_find_edges(in_brain), inner=_find_edges(strip > median))

    def draw_image(self, strip: Array, outline: Outline | None = None) -> str:
        """Return the picture of intensities, with any template's outline, as a data URI."""
        pixels = _to_grey_pixels(strip)
        if outline:
            pixels[outline.inner] = _INNER_OUTLINE_COLOUR
            pixels[outline.brain] = _BRAIN_OUTLINE_COLOUR
        return self._letter_and_encode(pixels)

    def draw_map(self, strip: Array, scale: ColourScale, is_shown: Array) -> str:
        """Return the picture of a map, which is black wherever the strip ``is_shown`` is False."""
        pixels = np.zeros((*strip.shape, 3))
        pixels[is_shown] = scale.to_shades(strip[is_shown])
        return self._letter_and_encode(pixels)

    def draw_regions(
        self,
        strip: Array,
        numbers: Array,
        colours: Mapping[int, Sequence[float]],
        opacity: float = _REGION_OPACITY,
    ) -> str:
        """Return the picture of intensities under each region in ``numbers`` that has a colour."""
        pixels = _to_grey_pixels(strip)
        for number in np.unique(numbers).tolist():
            if number in colours:
                in_region = numbers == number
                pixels[in_region] += opacity * (np.asarray(colours[number]) - pixels[in_region])
        return self._letter_and_encode(pixels)

    def _letter_and_encode(self, pixels: Array) -> str:
        """Return pixels (height, width, 3) as a data URI, with letters at each slice's sides."""
        picture = Image.fromarray(pixels.astype(np.uint8))
        canvas = ImageDraw.Draw(picture)
        font = ImageFont.load_default(_LETTER_SIZE)

        left = 0
        y = _LETTER_SIZE
        for plane, width in zip(PLANES, self.panel_widths, strict=True):
            sides = (left + _LETTER_INSET, left + width - _LETTER_INSET)
            for x, letter in zip(sides, _LETTERS_OF_AXIS[plane.right], strict=True):
                canvas.text((x, y), letter, font=font, anchor="mm", stroke_width=1, stroke_fill=0)
            left += width

        # Thin coloured lines need their colour at full resolution.
        options = {"quality": self.quality, "subsampling": 0, "optimize": True}
        return to_data_uri(np.asarray(picture), "JPEG", **options)


def _to_grey_pixels(strip: Array) -> Array:
    """Return grey pixels (height, width, 3), in which the brightest tissue is white."""
    tissue = strip[strip > 0]
    brightest = np.quantile(tissue, _BRIGHTEST_QUANTILE) if len(tissue) else 1
    grey = _WHITE * np.clip(strip / brightest, 0, 1)
    return np.repeat(grey[..., None], 3, axis=2)


def _find_edges(mask: Array) -> Array:
    """Return the pixels of a strip that differ from the one above, or from the one to the left."""
    edges = np.zeros_like(mask)
    edges[1:] |= mask[1:] != mask[:-1]
    edges[:, 1:] |= mask[:, 1:] != mask[:, :-1]
    return edges
