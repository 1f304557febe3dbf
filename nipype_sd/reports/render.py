"""Draw pictures of per-vertex maps on a surface, to be embedded in HTML.

A `View` of the surface is rasterised once, and can then be coloured by any number of maps.
"""

import base64
import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..geometry.arrays import Array, Float1, Float2, Index1, Index2, as_float
from ..geometry.jit import Kernel
from ..geometry.mesh import vertex_normals
from ..geometry.sphere import Location, Sphere

_MARGIN = 4  # pixels
_WHITE = 255
_N_SHADES = 255  # of a colour scale in a picture. An odd number has one for the middle.
_OUTLINE_BRIGHTNESS = 0.6

# The brightness of a surface that is seen edge on, and what it gains by facing the viewer.
_AMBIENT_LIGHT = 0.55
_DIRECT_LIGHT = 0.45

_BACKGROUND_NEARNESS = -1  # Every vertex is nearer than this, since the farthest is at 0.
_ALMOST_ONE = 0.999  # Adding this rounds a position up to the next pixel.
_EDGE_TOLERANCE = 1e-4  # A pixel may lie this far outside a triangle, in barycentric weight.


class PictureSize(NamedTuple):
    """A picture's width in pixels, and its JPEG quality from 0 to 100."""

    width: int
    quality: int


FULL_SIZE = PictureSize(width=440, quality=88)
"""The size of the pictures in a report."""

THUMBNAIL = PictureSize(width=320, quality=65)
"""The size of the pictures in a subject's page, of which a study may have many thousands."""


@dataclass(frozen=True)
class ColourScale:
    """Colours, each written ``#rrggbb``, at even steps from the value ``low`` to ``high``."""

    low: float
    high: float
    colours: tuple[str, ...]

    def to_colours(self, values: Array) -> Array:
        """Return the red, green and blue (n, 3), from 0 to 255, of values (n,).

        A value beyond either end of the scale gets that end's colour.
        """
        stop_values = np.linspace(self.low, self.high, len(self.colours))
        stop_colours = np.array([_parse_colour(colour) for colour in self.colours])
        channels = [np.interp(values, stop_values, channel) for channel in stop_colours.T]
        return np.column_stack(channels)

    def to_shades(self, values: Array) -> Array:
        """Do as `to_colours`, but quickly, by the nearest of a few shades. NaN counts as 0."""
        shades = self.to_colours(np.linspace(self.low, self.high, _N_SHADES)).astype(np.float32)
        values = np.clip(np.where(np.isnan(values), 0, values), self.low, self.high)
        steps = (values - self.low) * ((_N_SHADES - 1) / (self.high - self.low))
        return shades.take(np.rint(steps).astype(np.intp), axis=0)


DEPTH_COLOURS = ColourScale(-2, 2, ("#b2182b", "#ef9b7a", "#f7f7f7", "#7fb8d8", "#2166ac"))
"""The colours of standardised sulcal depth, from red gyri to blue sulci."""

VARIANCE_COLOURS = ColourScale(0, 1, ("#fffff0", "#fed976", "#fd8d3c", "#bd0026", "#4d0019"))
"""The colours of the variance of standardised sulcal depth, from pale to dark red."""


@dataclass(frozen=True, eq=False)
class View:
    """A surface as it is seen from the left or from the right.

    Attributes
    ----------
    size
        The picture's width and quality.
    height
        Its height in pixels.
    covered_pixels : (n_covered,)
        The flat indices of the pixels that show the surface.
    location
        The point of the mesh that each of those pixels shows.
    brightness : (n_covered, 1)
        The shading of each of those pixels, up to 1.
    """

    size: PictureSize
    height: int
    covered_pixels: Array
    location: Location
    brightness: Array

    @classmethod
    def from_surface(
        cls, mesh: Sphere, shape: Array, normals: Array, size: PictureSize, *, from_left: bool
    ) -> "View":
        """Rasterise the surface that has the triangles of ``mesh`` and the vertices ``shape``.

        ``shape`` and its ``normals`` are (n_vertices, 3), with x to the right, y forward and z up.
        """
        points = _project(shape, size.width, from_left=from_left)
        height = int(points[:, 1].max()) + _MARGIN

        n_pixels = height * size.width
        nearness = np.full(n_pixels, _BACKGROUND_NEARNESS, np.float32)
        pixel_faces = np.zeros(n_pixels, np.uint32)
        pixel_weights = np.zeros((n_pixels, 3), np.float32)
        _rasterise(as_float(points), mesh.faces, size.width, nearness, pixel_faces, pixel_weights)

        covered_pixels = np.flatnonzero(nearness > _BACKGROUND_NEARNESS)
        location = Location(mesh, pixel_faces[covered_pixels], pixel_weights[covered_pixels])

        # The light comes from the viewer, along x.
        normal_x = location.interpolate(normals[:, 0])
        brightness = _AMBIENT_LIGHT + _DIRECT_LIGHT * np.abs(normal_x)[:, None]
        return cls(size, height, covered_pixels, location, brightness)

    def draw(self, values: Array, scale: ColourScale) -> str:
        """Return the picture of a map (n_vertices,), as a data URI."""
        pixel_values = self.location.interpolate(values)
        return self._shade_and_encode(scale.to_shades(pixel_values))

    def draw_regions(self, region_indices: Array, region_colours: Array) -> str:
        """Return the picture of outlined regions, as a data URI.

        ``region_indices`` (n_vertices,) are rows of ``region_colours`` (n_regions, 3).
        """
        pixel_regions = region_indices[self._nearest_vertices]
        picture = np.full(self.height * self.size.width, -1)
        picture[self.covered_pixels] = pixel_regions

        # The margin keeps the pixels to the left and above inside the picture.
        is_outline = picture[self.covered_pixels - 1] != pixel_regions
        is_outline |= picture[self.covered_pixels - self.size.width] != pixel_regions

        pixel_colours = region_colours.astype(np.float32).take(pixel_regions, axis=0)
        pixel_colours[is_outline] *= _OUTLINE_BRIGHTNESS
        return self._shade_and_encode(pixel_colours)

    @cached_property
    def _nearest_vertices(self) -> Array:
        """The vertex that is nearest to each covered pixel."""
        return self.location.nearest()

    def _shade_and_encode(self, pixel_colours: Array) -> str:
        """Return a picture, on white, with these colours (n_covered, 3) on the surface."""
        width, quality = self.size
        shaded_colours = (pixel_colours * self.brightness).astype(np.uint8)
        pixels = np.full((self.height * width, 3), _WHITE, np.uint8)
        for channel in range(3):  # NumPy places single bytes much faster than rows of three.
            pixels[:, channel][self.covered_pixels] = shaded_colours[:, channel]
        image = pixels.reshape(self.height, width, 3)
        return to_data_uri(image, "JPEG", quality=quality, optimize=True)


def lateral_and_medial(
    mesh: Sphere, shape: Array, hemi: str, size: PictureSize = FULL_SIZE
) -> list[View]:
    """Return the lateral and the medial view of a hemisphere.

    The arguments are as in `View.from_surface`.
    """
    is_left = hemi == "L"
    normals = vertex_normals(shape, mesh.faces)
    lateral = View.from_surface(mesh, shape, normals, size, from_left=is_left)
    medial = View.from_surface(mesh, shape, normals, size, from_left=not is_left)
    return [lateral, medial]


def to_data_uri(pixels: Array, image_format: str, **save_options: Any) -> str:
    """Encode 8-bit pixels, (height, width) or (height, width, 3), for the ``src`` of an image."""
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, image_format, **save_options)
    encoded = base64.b64encode(content.getvalue()).decode()
    return f"data:image/{image_format.lower()};base64,{encoded}"


def _parse_colour(colour: str) -> list[int]:
    """Return the red, green and blue of ``#rrggbb``."""
    return list(bytes.fromhex(colour.removeprefix("#")))


def _project(shape: Array, width: int, *, from_left: bool) -> Array:
    """Return each vertex's column, row and nearness to the viewer (n_vertices, 3), in pixels.

    The surface is scaled so that its longer extent fills the picture's width, and is centred.
    """
    # Seen from the right, columns run forward (y), rows run down (-z), and nearness is x.
    direction = -1 if from_left else 1
    points = np.asfortranarray(shape[:, [1, 2, 0]])  # A column's extremes are then quick to find.
    points *= np.array([direction, -1, direction], points.dtype)
    points -= points.min(axis=0)

    extent = max(points[:, :2].max(), 1e-9)  # never 0
    points = points * (width - 2 * _MARGIN) / extent
    points[:, 0] += (width - points[:, 0].max()) / 2
    points[:, 1] += _MARGIN
    return points


@Kernel
def _rasterise(
    points: Float2,
    faces: Index2,
    width: int,
    nearness: Float1,
    pixel_faces: Index1,
    pixel_weights: Float2,
) -> None:
    """Find, for each pixel, the nearest triangle that covers it.

    Parameters
    ----------
    points : (n_vertices, 3)
        Each vertex's column, row and nearness to the viewer. All must lie inside the picture.
    faces : (n_faces, 3)
        The vertices a, b and c of each triangle.
    width
        The number of pixels in a row.
    nearness : (n_pixels,)
        It starts as the background's nearness, and is filled with that of what each pixel shows.
    pixel_faces : (n_pixels,)
        It is filled with the triangle that each covered pixel shows.
    pixel_weights : (n_pixels, 3)
        It is filled with the pixel's barycentric weights in that triangle.
    """
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]

        # The corners b and c, and each pixel's x and y, are taken relative to the corner a.
        ax, ay = points[a, 0], points[a, 1]
        bx, by = points[b, 0] - ax, points[b, 1] - ay
        cx, cy = points[c, 0] - ax, points[c, 1] - ay
        doubled_area = bx * cy - by * cx
        if doubled_area == 0:
            continue

        # Most triangles are smaller than a pixel, and leave one of these ranges empty.
        first_row = int(ay + min(0.0, by, cy) + _ALMOST_ONE)
        last_row = int(ay + max(0.0, by, cy))
        first_column = int(ax + min(0.0, bx, cx) + _ALMOST_ONE)
        last_column = int(ax + max(0.0, bx, cx))

        for row in range(first_row, last_row + 1):
            for column in range(first_column, last_column + 1):
                x, y = column - ax, row - ay
                weight_b = (x * cy - y * cx) / doubled_area
                weight_c = (bx * y - by * x) / doubled_area
                weight_a = 1 - weight_b - weight_c
                is_inside = min(weight_b, weight_c, weight_a) > -_EDGE_TOLERANCE

                pixel = row * width + column
                face_nearness = (
                    weight_a * points[a, 2] + weight_b * points[b, 2] + weight_c * points[c, 2]
                )
                if is_inside and face_nearness > nearness[pixel]:
                    nearness[pixel] = face_nearness
                    pixel_faces[pixel] = face
                    pixel_weights[pixel, 0] = weight_a
                    pixel_weights[pixel, 1] = weight_b
                    pixel_weights[pixel, 2] = weight_c
