"""Draw pictures of per-vertex maps on a surface, to be embedded in HTML.

A `View` of the surface is rasterised once, and can then be coloured by any number of maps.
"""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from ..geometry.arrays import Array, Float1, Float2, Index1, Index2, as_float
from ..geometry.jit import Kernel
from ..geometry.mesh import vertex_normals
from ..geometry.sphere import Location, Sphere

_WIDTH = 440  # pixels
_MARGIN = 4  # pixels
_JPEG_QUALITY = 88
_WHITE = 255

# The brightness of a surface that is seen edge on, and what it gains by facing the viewer.
_AMBIENT_LIGHT = 0.55
_DIRECT_LIGHT = 0.45

_BACKGROUND_NEARNESS = -1  # Every vertex is nearer than this, since the farthest is at 0.
_EDGE_TOLERANCE = 1e-4  # A pixel may lie this far outside a triangle, in barycentric weight.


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


DEPTH_COLOURS = ColourScale(-2, 2, ("#b2182b", "#ef9b7a", "#f7f7f7", "#7fb8d8", "#2166ac"))
"""The colours of standardised sulcal depth, from red gyri to blue sulci."""

VARIANCE_COLOURS = ColourScale(0, 1, ("#fffff0", "#fed976", "#fd8d3c", "#bd0026", "#4d0019"))
"""The colours of the variance of standardised sulcal depth, from pale to dark red."""


@dataclass(frozen=True, eq=False)
class View:
    """A surface as it is seen from the left or from the right.

    Attributes
    ----------
    height
        The picture's height in pixels. All pictures have the same width.
    covered_pixels : (n_covered,)
        The flat indices of the pixels that show the surface.
    location
        The point of the mesh that each of those pixels shows.
    brightness : (n_covered, 1)
        The shading of each of those pixels, up to 1.
    """

    height: int
    covered_pixels: Array
    location: Location
    brightness: Array

    @classmethod
    def from_surface(cls, mesh: Sphere, shape: Array, *, from_left: bool) -> "View":
        """Rasterise the surface that has the triangles of ``mesh`` and the vertices ``shape``.

        ``shape`` is (n_vertices, 3), with x to the right, y forward and z up.
        """
        points = _project(shape, from_left=from_left)
        height = int(points[:, 1].max()) + _MARGIN

        n_pixels = height * _WIDTH
        nearness = np.full(n_pixels, _BACKGROUND_NEARNESS, np.float32)
        pixel_faces = np.zeros(n_pixels, np.uint32)
        pixel_weights = np.zeros((n_pixels, 3), np.float32)
        _rasterise(as_float(points), mesh.faces, _WIDTH, nearness, pixel_faces, pixel_weights)

        covered_pixels = np.flatnonzero(nearness > _BACKGROUND_NEARNESS)
        location = Location(mesh, pixel_faces[covered_pixels], pixel_weights[covered_pixels])

        # The light comes from the viewer, along x.
        normal_x = location.interpolate(vertex_normals(shape, mesh.faces)[:, 0])
        brightness = _AMBIENT_LIGHT + _DIRECT_LIGHT * np.abs(normal_x)[:, None]
        return cls(height, covered_pixels, location, brightness)

    def draw(self, values: Array, scale: ColourScale) -> str:
        """Return the picture of a map (n_vertices,), as a data URI."""
        pixel_values = self.location.interpolate(values)
        return self._shade_and_encode(scale.to_colours(pixel_values))

    def draw_colours(self, colours: Array) -> str:
        """Return the picture of vertex colours (n_vertices, 3), unblended, as a data URI."""
        return self._shade_and_encode(colours[self.location.nearest()])

    def _shade_and_encode(self, pixel_colours: Array) -> str:
        """Return a picture, on white, with these colours (n_covered, 3) on the surface."""
        pixels = np.full((self.height * _WIDTH, 3), _WHITE, np.uint8)
        pixels[self.covered_pixels] = pixel_colours * self.brightness
        return to_data_uri(pixels.reshape(self.height, _WIDTH, 3), "JPEG", quality=_JPEG_QUALITY)


def lateral_and_medial(mesh: Sphere, shape: Array, hemi: str) -> list[View]:
    """Return the lateral and the medial view of a hemisphere.

    The arguments are as in `View.from_surface`.
    """
    is_left = hemi == "L"
    lateral = View.from_surface(mesh, shape, from_left=is_left)
    medial = View.from_surface(mesh, shape, from_left=not is_left)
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


def _project(shape: Array, *, from_left: bool) -> Array:
    """Return each vertex's column, row and nearness to the viewer (n_vertices, 3), in pixels.

    The surface is scaled so that its longer extent fills the picture's width, and is centred.
    """
    # Seen from the right, columns run forward (y), rows run down (-z), and nearness is x.
    direction = -1 if from_left else 1
    points = shape[:, [1, 2, 0]] * [direction, -1, direction]
    points = points - points.min(axis=0)

    extent = max(points[:, :2].max(), 1e-9)  # never 0
    points = points * (_WIDTH - 2 * _MARGIN) / extent
    points[:, 0] += (_WIDTH - points[:, 0].max()) / 2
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

        first_row = int(ay + min(0, by, cy))
        last_row = int(ay + max(0, by, cy))
        first_column = int(ax + min(0, bx, cx))
        last_column = int(ax + max(0, bx, cx))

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
