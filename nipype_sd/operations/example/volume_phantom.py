"""Make volume phantoms: synthetic labelled brains with a known correspondence.

The cohort's anatomy is a function of position in a *common space*, which is RAS in mm. A subject
shows that anatomy through a random warp of its own, so the right answer to any registration
between subjects is known. Everything comes from seeded random generators.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, unit_vectors
from ...labels.parcellation import Region
from ...registration.rotation import from_rotation_vectors
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.lattice import make_affine
from .phantom import make_ripples

VOXEL_SIZE = 3.0
"""The side of the example cohort's voxels, in mm."""

REGIONS: tuple[Region, ...] = (
    (2, "left-white-matter", (245, 245, 245)),
    (4, "left-ventricle", (120, 20, 135)),
    (8, "cerebellum", (230, 150, 35)),
    (10, "left-thalamus", (0, 120, 15)),
    (16, "brain-stem", (120, 160, 175)),
    (41, "right-white-matter", (215, 215, 215)),
    (43, "right-ventricle", (160, 60, 175)),
    (49, "right-thalamus", (40, 160, 55)),
    (1001, "left-frontal", (200, 60, 60)),
    (1002, "left-parietal", (60, 100, 200)),
    (1003, "left-temporal", (220, 200, 50)),
    (1004, "left-occipital", (50, 180, 170)),
    (2001, "right-frontal", (240, 110, 110)),
    (2002, "right-parietal", (110, 150, 240)),
    (2003, "right-temporal", (180, 160, 20)),
    (2004, "right-occipital", (20, 130, 120)),
)
"""The number, name and colour of each region. The numbers are sparse, as in real label sets."""

_NUMBER_OF_NAME = {name: number for number, name, _ in REGIONS}
_BATCH_SIZE = 10_000  # points, so that their ripples stay in the cache

# The anatomy. All lengths are in mm, and a centre is that of the right side's structure.
_FIELD_OF_VIEW = np.array([168.0, 204.0, 162.0])
_SIDES = {"left": -1, "right": 1}
_CEREBRUM = ((0, 0, 12), (63, 80, 48))  # the centre and the semi-axes of an ellipsoid
_ENVELOPE = ((0, -4, -2), (80, 98, 78))  # it holds the whole brain, however that is warped
_TEMPORAL_LOBE = ((40, 0, -20), (21, 44, 20))
_CEREBELLUM = ((0, -44, -36), (42, 26, 20))
_BRAIN_STEM = ((0, -12, -36), (12, 13, 26))
_VENTRICLE = ((13, 2, 17), (7, 28, 8))
_THALAMUS = ((13, -10, -2), (10, 15, 9))
_LOBE_CENTRES = {
    "frontal": (30, 42, 22),
    "parietal": (30, -24, 42),
    "temporal": (48, 0, -22),
    "occipital": (24, -66, 4),
}
_TORQUE = 0.05  # the right side lies further forward, by this many mm for each mm from the midline
_CORTICAL_THICKNESS = 5.5
_SULCUS_DEPTH = 15
_SULCUS_HALF_WIDTH = 1
_FOLD_WAVENUMBER = 0.14  # in radians for each mm
_FOLD_RADIUS = 55  # the folds are drawn on a sphere of this radius, and run inward from it

# The intensities, as in a T1-weighted image.
_FLUID = 25
_GREY_MATTER = 65
_DEEP_GREY_MATTER = 85
_WHITE_MATTER = 110
_NOISE_SD = 2
_GAIN_RANGE = (0.8, 1.6)

# How the subjects differ.
_SIZE_RANGE = (0.93, 1.07)  # along each axis
_MAX_ROTATION = 0.1  # about each axis, in radians
_MAX_SHIFT = 4  # along each axis, in mm
_WARP_SD = 1.8  # along each axis, in mm
_WARP_WAVENUMBER = 0.06  # in radians for each mm


@dataclass(frozen=True, eq=False)
class VolumePhantom:
    """A synthetic brain with no skull.

    Attributes
    ----------
    image : Volume
        Its T1-weighted intensities, as bytes that are 0 in the background.
    labels : Volume
        Its `REGIONS`, on the same grid.
    """

    image: Volume
    labels: Volume


def make_volume_phantom(subject: int, voxel_size: float = VOXEL_SIZE) -> VolumePhantom:
    """Return the cohort's subject of this number, in cubic voxels of `voxel_size` mm."""
    shape = tuple(round(length / voxel_size) for length in _FIELD_OF_VIEW)
    first_voxel = -voxel_size * (np.array(shape) - 1) / 2
    grid = VoxelGrid(shape, make_affine(voxel_size * np.eye(3), first_voxel))

    points = grid.points()
    intensities = np.zeros(len(points))
    numbers = np.zeros(len(points), np.int16)
    near_brain = np.flatnonzero(_depth_in(_align(subject, points), _ENVELOPE) > 0)
    for batch in np.array_split(near_brain, 1 + len(near_brain) // _BATCH_SIZE):
        common_points = to_common_space(subject, points[batch])
        intensities[batch], numbers[batch] = draw_anatomy(common_points, voxel_size)

    random = np.random.default_rng([3, subject])
    noise = random.normal(0, _NOISE_SD, len(intensities)) * (intensities > 0)
    values = np.rint(random.uniform(*_GAIN_RANGE) * (intensities + noise)).clip(0, 255)

    image = Volume(values.astype(np.uint8).reshape(shape), grid.affine)
    return VolumePhantom(image, Volume(numbers.reshape(shape), grid.affine))


def to_common_space(subject: int, points: Array) -> Array:
    """Return the true place in the common space of a subject's points (n_points, 3), in mm."""
    aligned = _align(subject, points)
    random = np.random.default_rng([5, subject])
    ripples = [make_ripples(aligned, random, _WARP_WAVENUMBER, np.float32) for _axis in range(3)]
    return aligned + _WARP_SD * np.column_stack(ripples)


def _align(subject: int, points: Array) -> Array:
    """Return a subject's points without its own position, rotation and size."""
    random = np.random.default_rng([2, subject])
    rotation = from_rotation_vectors(random.uniform(-_MAX_ROTATION, _MAX_ROTATION, 3))
    shift = random.uniform(-_MAX_SHIFT, _MAX_SHIFT, 3)
    sizes = random.uniform(*_SIZE_RANGE, 3)
    return (points - shift) @ rotation / sizes


def draw_anatomy(points: Array, edge_width: float) -> tuple[Array, Array]:
    """Return the intensity and the region's number at points (n_points, 3) of the common space.

    One tissue blends into the next over `edge_width` mm, as it does within a voxel.
    """
    points = points - _TORQUE * points[:, :1] * [0, 1, 0]
    canvas = _Canvas(np.zeros(len(points)), np.zeros(len(points), np.int16), edge_width)

    canvas.paint(_depth_in(points, _CEREBELLUM), _DEEP_GREY_MATTER, "cerebellum")
    canvas.paint(_depth_in(points, _BRAIN_STEM), _WHITE_MATTER, "brain-stem")

    sulcus_distances = _measure_distances_to_sulci(points)
    for side, sign in _SIDES.items():
        _paint_hemisphere(canvas, side, points * [sign, 1, 1], sulcus_distances)
    return canvas.intensities, canvas.numbers


@dataclass(eq=False)
class _Canvas:
    """The intensities and the regions' numbers at some points, as they are painted in turn."""

    intensities: Array
    numbers: Array
    edge_width: float

    def paint(self, depths: Array, intensity: float, region: str | None) -> None:
        """Paint over the points whose depth in a structure, in mm, is above 0."""
        fractions = (0.5 + depths / self.edge_width).clip(0, 1)
        self.intensities += fractions * (intensity - self.intensities)
        self.numbers[depths > 0] = _NUMBER_OF_NAME[region] if region else 0


def _paint_hemisphere(canvas: _Canvas, side: str, points: Array, sulcus_distances: Array) -> None:
    """Paint one side of the cerebrum. The left's `points` are mirrored, to have x above 0."""
    x = points[:, 0]
    outer_depths = np.maximum(_depth_in(points, _CEREBRUM), _depth_in(points, _TEMPORAL_LOBE))
    canvas.paint(np.minimum(outer_depths, x + _SULCUS_HALF_WIDTH), _FLUID, None)

    # The sulci end at their full depth, and the fissure between the sides above the ventricles.
    below_sulci = (outer_depths - _SULCUS_DEPTH).clip(0)
    below_fissure = (outer_depths - 2 * _SULCUS_DEPTH).clip(0)
    fluid_distances = np.minimum(np.hypot(sulcus_distances, below_sulci), x + below_fissure)
    depths = np.minimum(outer_depths, fluid_distances - _SULCUS_HALF_WIDTH)
    depths[x < 0] = -np.inf

    centres = np.array(list(_LOBE_CENTRES.values()))
    nearest_lobes = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
    for index, lobe in enumerate(_LOBE_CENTRES):
        lobe_depths = np.where(nearest_lobes == index, depths, -np.inf)
        canvas.paint(lobe_depths, _GREY_MATTER, f"{side}-{lobe}")

    canvas.paint(depths - _CORTICAL_THICKNESS, _WHITE_MATTER, f"{side}-white-matter")
    canvas.paint(_depth_in(points, _THALAMUS), _DEEP_GREY_MATTER, f"{side}-thalamus")
    canvas.paint(_depth_in(points, _VENTRICLE), _FLUID, f"{side}-ventricle")


def _depth_in(points: Array, ellipsoid: tuple[tuple[int, ...], tuple[int, ...]]) -> Array:
    """Return about how far each point is inside an ellipsoid, in mm. Outside, that is negative."""
    centre, semi_axes = ellipsoid
    offsets = points - centre
    relative_radii = np.linalg.norm(offsets / semi_axes, axis=1)
    distances = np.linalg.norm(offsets, axis=1)
    return (1 - relative_radii) * (distances + 1e-6) / (relative_radii + 1e-6 / min(semi_axes))


def _measure_distances_to_sulci(points: Array) -> Array:
    """Return about how far each point is from the sheets in which the sulci lie, in mm.

    The sheets are where a pattern of ripples is 0. It differs between the two sides.
    """
    on_sphere = _FOLD_RADIUS * unit_vectors(points - _CEREBRUM[0])
    ripples = make_ripples(on_sphere, np.random.default_rng(4), _FOLD_WAVENUMBER, np.float32)
    return np.abs(ripples) / _FOLD_WAVENUMBER * np.sqrt(2)
