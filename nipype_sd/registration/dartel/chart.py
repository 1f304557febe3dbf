"""Work on a chart, which is a grid of latitude and longitude: sample images, and follow a velocity.

An image on a chart has the shape (n_rows, 2 * n_rows, n_channels). The centre of pixel (i, j) is at
``theta = (i + 1/2) pi / n_rows`` from the north pole, and at longitude
``phi = (j + 1/2) pi / n_rows``. Columns wrap round, and above the first row lies that same row,
half a turn on. So it is below the last.

A velocity is an image of two components, in radians on the sphere: southward (to greater theta) and
eastward (to greater phi). It can also be held as an image of vectors in space, of three channels.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, Float3, as_float
from ...geometry.jit import Kernel, inline

# These are the coefficients of x, x**3, ..., x**9 in a polynomial for arctan(x) from 0 to 1.
_ARCTAN_1 = np.float32(0.9998660)
_ARCTAN_3 = np.float32(-0.3302995)
_ARCTAN_5 = np.float32(0.1801410)
_ARCTAN_7 = np.float32(-0.0851330)
_ARCTAN_9 = np.float32(0.0208351)


@dataclass(frozen=True, eq=False)
class Chart:
    """The geometry of a chart's pixels on the unit sphere.

    Attributes
    ----------
    points : ndarray of shape (n_rows, 2 * n_rows, 3)
        The centre of each pixel.
    south, east : ndarray of shape (n_rows, 2 * n_rows, 3)
        The unit tangents there, towards greater theta and greater phi.
    areas : ndarray of shape (n_rows,)
        The area of one pixel in each row.
    """

    points: Float3
    south: Float3
    east: Float3
    areas: Array

    def to_components(self, vectors: Array) -> Array:
        """Turn an image of vectors in space into southward and eastward components, in float64."""
        southward = np.einsum("ijx,ijx->ij", vectors, self.south)
        eastward = np.einsum("ijx,ijx->ij", vectors, self.east)
        return np.stack([southward, eastward], axis=2).astype(float)

    def to_vectors(self, velocity: Array) -> Float3:
        """Turn an image of southward and eastward components into vectors in space, in float32."""
        velocity = as_float(velocity)
        return velocity[..., :1] * self.south + velocity[..., 1:] * self.east

    def flow_along(self, vectors: Float3) -> tuple[Float3, Float3]:
        """Return where an image of vectors carries the pixels in half of unit time, and in all.

        This is scaling and squaring. The vectors are halved until none is longer than half a row's
        height, and that small warp is composed with itself as many times.
        """
        n_rows = len(vectors)
        longest = np.sqrt(np.einsum("ijx,ijx->ij", vectors, vectors).max())
        longest_in_rows = longest * n_rows / np.pi
        n_squarings = int(np.ceil(np.log2(max(longest_in_rows, 2)))) + 1  # at least 2

        positions = _move_on_sphere(self.points, vectors * np.float32(0.5**n_squarings))
        for _ in range(n_squarings):
            halfway = positions
            displacement = halfway - self.points
            positions = _move_on_sphere(halfway, sample_image(displacement, halfway))
        return halfway, positions


@functools.cache
def make_chart(n_rows: int) -> Chart:
    """Return the chart that has so many rows. It is shared: do not write to its arrays."""
    spacing = np.pi / n_rows
    row_angles = (np.arange(n_rows) + 0.5) * spacing
    column_angles = (np.arange(2 * n_rows) + 0.5) * spacing
    theta, phi = np.meshgrid(row_angles, column_angles, indexing="ij")

    sin_theta = np.sin(theta)
    cos_theta = np.cos(theta)
    sin_phi = np.sin(phi)
    cos_phi = np.cos(phi)

    points = np.stack([sin_theta * cos_phi, sin_theta * sin_phi, cos_theta], axis=2)
    south = np.stack([cos_theta * cos_phi, cos_theta * sin_phi, -sin_theta], axis=2)
    east = np.stack([-sin_phi, cos_phi, np.zeros_like(phi)], axis=2)
    areas = sin_theta[:, 0] * spacing**2
    return Chart(as_float(points), as_float(south), as_float(east), areas)


def pad_image(image: Array, sign_over_pole: int = 1) -> Array:
    """Return the image with a border, one pixel wide, of the pixels that adjoin it on the sphere.

    Give -1 as `sign_over_pole` for a velocity, since south and east are reversed across a pole.
    """
    n_rows = len(image)
    half_turn = n_rows  # columns
    padded = np.empty((n_rows + 2, 2 * n_rows + 2, *image.shape[2:]), image.dtype)
    padded[1:-1, 1:-1] = image

    for pole in (0, -1):
        padded[pole, 1 : half_turn + 1] = sign_over_pole * image[pole, half_turn:]
        padded[pole, half_turn + 1 : -1] = sign_over_pole * image[pole, :half_turn]

    padded[:, 0] = padded[:, -2]
    padded[:, -1] = padded[:, 1]
    return padded


def sample_image(image: Float3, points: Array) -> Array:
    """Interpolate an image at points (..., 3) of any radius, giving shape (..., n_channels)."""
    flat_points = as_float(points).reshape(-1, 3)
    n_points = len(flat_points)

    coordinates = np.empty((n_points, 2), np.float32)
    _find_pixel_coordinates.over(n_points, flat_points, len(image), coordinates)

    samples = np.empty((n_points, image.shape[2]), np.float32)
    _interpolate_bilinearly.over(n_points, pad_image(image), coordinates, samples)
    return samples.reshape(*points.shape[:-1], -1)


@inline
def _fast_arctan2(y: float, x: float) -> np.float32:
    """Return the angle of (x, y), from 0 to 2 pi, to within 2e-5 and five times as fast as arctan2.

    A polynomial gives the angle in the first octant, which is then reflected into the right one.
    """
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + np.float32(1e-30))
    square = ratio * ratio
    series = _ARCTAN_7 + square * _ARCTAN_9
    series = _ARCTAN_5 + square * series
    series = _ARCTAN_3 + square * series
    angle = ratio * (_ARCTAN_1 + square * series)

    if abs(y) > abs(x):
        angle = np.float32(np.pi / 2) - angle
    if x < 0:
        angle = np.float32(np.pi) - angle
    if y < 0:
        angle = np.float32(2 * np.pi) - angle
    return angle


@Kernel
def _find_pixel_coordinates(
    start: int, stop: int, points: Float2, n_rows: int, coordinates: Float2
) -> None:
    """Fill `coordinates` (n_points, 2) with the row and column of each point in a padded image."""
    if points.shape[1] != 3 or coordinates.shape[1] != 2:
        raise ValueError("Points must have three columns.")

    pixels_per_radian = np.float32(n_rows / np.pi)
    offset = np.float32(0.5)  # the padding adds 1, and a pixel's centre is half a pixel in
    for n in range(start, stop):
        x, y = points[n, 0], points[n, 1]
        theta = _fast_arctan2(np.sqrt(x * x + y * y), points[n, 2])
        coordinates[n, 0] = theta * pixels_per_radian + offset
        phi = _fast_arctan2(y, x)
        coordinates[n, 1] = phi * pixels_per_radian + offset


@Kernel
def _interpolate_bilinearly(
    start: int, stop: int, image: Float3, coordinates: Float2, samples: Float2
) -> None:
    """Fill `samples` (n_points, n_channels) from a padded image, at fractional rows and columns."""
    one = np.uint32(1)  # a plain 1 would make the indices signed, which is slower
    for n in range(start, stop):
        i = min(np.uint32(coordinates[n, 0]), np.uint32(image.shape[0] - 2))
        j = min(np.uint32(coordinates[n, 1]), np.uint32(image.shape[1] - 2))
        row_fraction = coordinates[n, 0] - np.float32(i)
        column_fraction = coordinates[n, 1] - np.float32(j)

        for channel in range(np.uint32(image.shape[2])):
            upper_left = image[i, j, channel]
            upper_right = image[i, j + one, channel]
            upper = upper_left + column_fraction * (upper_right - upper_left)

            lower_left = image[i + one, j, channel]
            lower_right = image[i + one, j + one, channel]
            lower = lower_left + column_fraction * (lower_right - lower_left)

            samples[n, channel] = upper + row_fraction * (lower - upper)


def _move_on_sphere(points: Float3, displacements: Float3) -> Float3:
    """Add an image of displacements to an image of points, and scale the sums to length 1."""
    moved = np.empty_like(points)
    n_pixels = points.shape[0] * points.shape[1]
    _add_and_normalise.over(
        n_pixels, points.reshape(-1, 3), displacements.reshape(-1, 3), moved.reshape(-1, 3)
    )
    return moved


@Kernel
def _add_and_normalise(
    start: int, stop: int, points: Float2, displacements: Float2, moved: Float2
) -> None:
    """Fill `moved` (n_points, 3) with ``points + displacements``, scaled to length 1."""
    if not points.shape[1] == displacements.shape[1] == moved.shape[1] == 3:
        raise ValueError("Points must have three columns.")

    for n in range(start, stop):
        x = points[n, 0] + displacements[n, 0]
        y = points[n, 1] + displacements[n, 1]
        z = points[n, 2] + displacements[n, 2]
        scale = np.float32(1) / np.sqrt(x * x + y * y + z * z)
        moved[n, 0] = x * scale
        moved[n, 1] = y * scale
        moved[n, 2] = z * scale
