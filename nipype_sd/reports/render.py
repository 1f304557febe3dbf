"""Pictures of maps on a surface. A view is rasterised once, then coloured by many maps."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from ..geometry.arrays import Array, Float1, Float2, Index1, Index2, as_float
from ..geometry.jit import Kernel
from ..geometry.mesh import vertex_normals
from ..geometry.sphere import Location, Sphere

_WIDTH, _MARGIN = 440, 4


@dataclass(frozen=True)
class Scale:
    """Evenly spaced colours from ``low`` to ``high``."""

    low: float
    high: float
    colours: tuple[str, ...]

    def paint(self, values: Array) -> Array:
        stops = np.linspace(self.low, self.high, len(self.colours))
        channels = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours]).T
        return np.column_stack([np.interp(values, stops, channel) for channel in channels])


DEPTH = Scale(-2, 2, ("#b2182b", "#ef9b7a", "#f7f7f7", "#7fb8d8", "#2166ac"))
VARIANCE = Scale(0, 1, ("#fffff0", "#fed976", "#fd8d3c", "#bd0026", "#4d0019"))


@Kernel
def _rasterise(
    points: Float2, faces: Index2, width: int, depth: Float1, face: Index1, weights: Float2
) -> None:
    """For each pixel, the nearest triangle over it. Points are column, row and nearness."""
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        ax, ay = points[a, 0], points[a, 1]
        bx, by, cx, cy = points[b, 0] - ax, points[b, 1] - ay, points[c, 0] - ax, points[c, 1] - ay
        area = bx * cy - by * cx
        if area == 0:
            continue
        for row in range(int(ay + min(0, by, cy)), int(ay + max(0, by, cy)) + 1):
            for column in range(int(ax + min(0, bx, cx)), int(ax + max(0, bx, cx)) + 1):
                x, y, pixel = column - ax, row - ay, row * width + column
                v, w = (x * cy - y * cx) / area, (bx * y - by * x) / area
                near = (1 - v - w) * points[a, 2] + v * points[b, 2] + w * points[c, 2]
                if min(v, w, 1 - v - w) > -1e-4 and near > depth[pixel]:
                    depth[pixel], face[pixel] = near, f
                    weights[pixel, 0], weights[pixel, 1], weights[pixel, 2] = 1 - v - w, v, w


@dataclass(frozen=True, eq=False)
class View:
    """A surface seen from the left or the right."""

    height: int
    covered: Array
    pixels: Location
    light: Array

    @classmethod
    def of(cls, mesh: Sphere, shape: Array, *, from_left: bool) -> "View":
        """``shape`` has the mesh's vertices, with x to the right, y forward and z up."""
        side = -1 if from_left else 1
        points = shape[:, [1, 2, 0]] * [side, -1, side]
        points = points - points.min(axis=0)
        points = points * (_WIDTH - 2 * _MARGIN) / max(points[:, :2].max(), 1e-9)
        points[:, 0] += (_WIDTH - points[:, 0].max()) / 2
        points[:, 1] += _MARGIN
        height = int(points[:, 1].max()) + _MARGIN
        depth = np.full(height * _WIDTH, -1, np.float32)
        face, weights = np.zeros(len(depth), np.uint32), np.zeros((len(depth), 3), np.float32)
        _rasterise(as_float(points), mesh.faces, _WIDTH, depth, face, weights)
        covered = np.flatnonzero(depth > -1)
        pixels = Location(mesh, face[covered], weights[covered])
        facing = np.abs(pixels.interpolate(vertex_normals(shape, mesh.faces)[:, 0]))
        return cls(height, covered, pixels, 0.55 + 0.45 * facing[:, None])

    def draw(self, values: Array, scale: Scale) -> str:
        """The picture of a per-vertex map, as a data URI."""
        return self._picture(scale.paint(self.pixels.interpolate(values)))

    def draw_colours(self, colours: Array) -> str:
        """The same of each vertex's red, green and blue (V, 3), which are not blended."""
        return self._picture(colours[self.pixels.nearest()])

    def _picture(self, colours: Array) -> str:
        picture = np.full((self.height * _WIDTH, 3), 255, np.uint8)
        picture[self.covered] = colours * self.light
        content = io.BytesIO()
        Image.fromarray(picture.reshape(self.height, _WIDTH, 3)).save(content, "JPEG", quality=88)
        return "data:image/jpeg;base64," + base64.b64encode(content.getvalue()).decode()


def lateral_and_medial(mesh: Sphere, shape: Array, hemi: str) -> list[View]:
    return [View.of(mesh, shape, from_left=(hemi == "L") == lateral) for lateral in (True, False)]
