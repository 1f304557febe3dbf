"""The (theta, phi) grid: images on it, and the flow of a velocity field.

An image is (R, 2R, ...), with pixel centres at theta = (i + 1/2) pi / R from the pole and
phi = (j + 1/2) pi / R. Columns wrap round, and above the first row lies that row, half a turn on.
A velocity has two components, towards greater theta and phi, in radians on the sphere.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, Float3, as_float
from ...geometry.jit import Kernel, inline


@inline
def _angle(y: float, x: float) -> np.float32:
    """arctan2 to within 2e-5, five times as fast."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + np.float32(1e-30))
    square = ratio * ratio
    series = np.float32(-0.0851330) + square * np.float32(0.0208351)
    series = np.float32(-0.3302995) + square * (np.float32(0.1801410) + square * series)
    angle = ratio * (np.float32(0.9998660) + square * series)
    angle = np.float32(np.pi / 2) - angle if abs(y) > abs(x) else angle
    angle = np.float32(np.pi) - angle if x < 0 else angle
    return np.float32(2 * np.pi) - angle if y < 0 else angle


@Kernel
def _to_pixels(start: int, stop: int, points: Float2, rows: int, out: Float2) -> None:
    if points.shape[1] != 3 or out.shape[1] != 2:
        raise ValueError("Points must have three columns.")
    scale, half = np.float32(rows / np.pi), np.float32(0.5)
    for n in range(start, stop):
        x, y = points[n, 0], points[n, 1]
        out[n, 0] = _angle(np.sqrt(x * x + y * y), points[n, 2]) * scale + half
        out[n, 1] = _angle(y, x) * scale + half


@Kernel
def _bilinear(start: int, stop: int, image: Float3, pixels: Float2, out: Float2) -> None:
    one = np.uint32(1)
    for n in range(start, stop):
        i = min(np.uint32(pixels[n, 0]), np.uint32(image.shape[0] - 2))
        j = min(np.uint32(pixels[n, 1]), np.uint32(image.shape[1] - 2))
        s, t = pixels[n, 0] - np.float32(i), pixels[n, 1] - np.float32(j)
        for k in range(np.uint32(image.shape[2])):
            upper = image[i, j, k] + t * (image[i, j + one, k] - image[i, j, k])
            lower = image[i + one, j, k] + t * (image[i + one, j + one, k] - image[i + one, j, k])
            out[n, k] = upper + s * (lower - upper)


def padded(image: Array, sign: int = 1) -> Array:
    """The image with its neighbours all round. A velocity changes ``sign`` over a pole."""
    rows = len(image)
    out = np.empty((rows + 2, 2 * rows + 2, *image.shape[2:]), image.dtype)
    out[1:-1, 1:-1] = image
    for edge in (0, -1):
        out[edge, 1 : rows + 1] = sign * image[edge, rows:]
        out[edge, rows + 1 : -1] = sign * image[edge, :rows]
    out[:, 0], out[:, -1] = out[:, -2], out[:, 1]
    return out


def sample(image: Float3, points: Array) -> Array:
    """An image (R, 2R, K) at points (..., 3) of any radius."""
    flat = as_float(points).reshape(-1, 3)
    pixels = np.empty((len(flat), 2), np.float32)
    out = np.empty((len(flat), image.shape[2]), np.float32)
    _to_pixels.over(len(flat), flat, len(image), pixels)
    _bilinear.over(len(flat), padded(image), pixels, out)
    return out.reshape(*points.shape[:-1], -1)


@Kernel
def _add_on_sphere(start: int, stop: int, points: Float2, moves: Float2, out: Float2) -> None:
    if not points.shape[1] == moves.shape[1] == out.shape[1] == 3:
        raise ValueError("Points must have three columns.")
    for n in range(start, stop):
        x, y, z = points[n, 0] + moves[n, 0], points[n, 1] + moves[n, 1], points[n, 2] + moves[n, 2]
        scale = np.float32(1) / np.sqrt(x * x + y * y + z * z)
        out[n, 0], out[n, 1], out[n, 2] = x * scale, y * scale, z * scale


def _moved(points: Float3, moves: Float3) -> Float3:
    out = np.empty_like(points)
    flat = [array.reshape(-1, 3) for array in (points, moves, out)]
    _add_on_sphere.over(len(flat[0]), *flat)
    return out


@dataclass(frozen=True, eq=False)
class Chart:
    """The pixels' places (R, 2R, 3), their directions of theta and phi, and each row's areas."""

    points: Float3
    south: Float3
    east: Float3
    areas: Array

    def components(self, vectors: Array) -> Array:
        """Vectors in space (R, 2R, 3) as a velocity (R, 2R, 2)."""
        parts = [np.einsum("ijx,ijx->ij", vectors, axis) for axis in (self.south, self.east)]
        return np.stack(parts, axis=2).astype(float)

    def vectors(self, velocity: Array) -> Float3:
        """The inverse of :meth:`components`."""
        velocity = as_float(velocity)
        return velocity[..., :1] * self.south + velocity[..., 1:] * self.east

    def flow(self, vectors: Float3) -> tuple[Float3, Float3]:
        """Where the pixels are after half and after all of unit time, by scaling and squaring."""
        longest = np.sqrt(np.einsum("ijx,ijx->ij", vectors, vectors).max())
        squarings = int(np.ceil(np.log2(max(longest * len(vectors) / np.pi, 2)))) + 1
        places = [_moved(self.points, vectors * np.float32(0.5**squarings))]
        for _ in range(squarings):
            places = [places[-1], _moved(places[-1], sample(places[-1] - self.points, places[-1]))]
        return places[0], places[1]


@functools.cache
def chart(rows: int) -> Chart:
    """The grid of so many rows. It is shared: do not write to its arrays."""
    step = np.pi / rows
    theta, phi = np.meshgrid(
        *((np.arange(n) + 0.5) * step for n in (rows, 2 * rows)), indexing="ij"
    )
    sin, cos = np.sin(theta), np.cos(theta)
    axes = [
        (sin * np.cos(phi), sin * np.sin(phi), cos),
        (cos * np.cos(phi), cos * np.sin(phi), -sin),
        (-np.sin(phi), np.cos(phi), 0 * phi),
    ]
    points, south, east = (as_float(np.stack(parts, axis=2)) for parts in axes)
    return Chart(points, south, east, sin[:, 0] * step**2)
