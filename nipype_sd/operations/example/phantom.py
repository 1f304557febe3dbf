"""Make phantoms: synthetic labelled hemispheres with cortical folding and a known correspondence.

The cohort's anatomy is drawn on a *common sphere*. Each subject's own sphere is a random warp of
that one, so the right answer to any registration between subjects is known.

Everything comes from seeded random generators. To change the order of the draws is to change the
phantoms, and with them ``bids_examples/``.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...geometry.arrays import Array, as_float, unit_vectors
from ...geometry.hemisphere import Hemisphere
from ...geometry.icosphere import IcosphereGrid, icosphere
from ...geometry.sphere import Sphere
from ...geometry.tangent import exponential, smooth, to_positions
from ...labels.parcellation import Parcellation
from ...registration.rotation import from_rotation_vectors, rotate
from ...registration.warp import Warp

# The mesh and the warp
_MAX_JITTER = 0.15  # how far a vertex moves off the grid along each axis, in lengths of an edge
_WARP_SIZE = 0.09  # how far a subject's warp moves points on average, in radians
_WARP_GRID_LEVEL = 4
_COMPRESSION_BIAS = 0.5  # how much more a warp's compression is smoothed than its shear

# The regions
_N_REGIONS = 14
_MAX_CENTRE_HEIGHT = 0.93  # the z of the outermost centres, on the unit sphere
_CENTRE_SCATTER = 0.2  # the SD of each centre's random shift, on the unit sphere
_BORDER_WINDING = 0.08  # the SD of the shifts that make the borders wind, on the unit sphere
_COLOUR_RANGE = (30, 240)  # of red, green and blue, out of 255

# The anatomy
_N_WAVES = 60  # in one pattern of ripples
_WAVENUMBER_RANGE = (0.8, 1.2)  # of one wave, relative to that of its pattern
_SULCUS_DEPTH = 7  # of the sulci along the borders
_SULCUS_WIDTH = 0.18  # in radians
_SEMI_AXES = np.array([35.0, 80.0, 55.0])  # of the ellipsoid under the white surface, in mm
_SIZE_RANGE = (0.92, 1.08)  # of the factor by which a subject's surface is scaled along each axis
_SINKING_PER_DEPTH = 0.6  # how far the surface sinks into the ellipsoid, in mm per unit of depth
_NOMINAL_RADIUS = 60  # in mm; it turns the grid's spacing into a length

# The thickness, all in mm
_MEAN_THICKNESS = 2.5
_THINNING_PER_DEPTH = 0.04
_THICKNESS_SD_BETWEEN_SUBJECTS = 0.1


@dataclass(frozen=True, eq=False)
class Phantom:
    """A synthetic hemisphere.

    Attributes
    ----------
    hemisphere : Hemisphere
        Its sphere, white surface, sulcal depth and curvature.
    labels : Parcellation
        Its regions, called ``region01``, ``region02`` and so on.
    thickness : ndarray of shape (n_vertices,)
        Its cortical thickness, in mm.
    truth : ndarray of shape (n_vertices, 3)
        Each vertex's true place on the common sphere, which has radius 1.
    """

    hemisphere: Hemisphere
    labels: Parcellation
    thickness: Array
    truth: Array


def make_phantom(subject: int, hemi: str = "L", level: int = 4) -> Phantom:
    """Return the cohort's subject of this number, on a mesh of ``10 * 4**level + 2`` vertices.

    All subjects share deep sulci along the borders of the regions, and a pattern of lesser cortical
    folding. Each has its own mesh, warp, rotation and size, and some folding that no other has.
    """
    hemi_number = ["L", "R"].index(hemi)
    cohort_random = np.random.default_rng([0, hemi_number])
    subject_random = np.random.default_rng([1, hemi_number, subject])

    grid = icosphere(level)
    sphere = _jitter_mesh(grid, subject_random)
    to_common_sphere = random_warp(subject_random, size=_WARP_SIZE)
    truth = to_common_sphere(sphere.vertices)

    centre_distances = _distances_to_region_centres(truth, cohort_random)
    depth = _make_sulcal_depth(truth, centre_distances, cohort_random, subject_random)
    white = _make_white_surface(truth, depth, subject_random)
    curvature = (depth - grid.blur(depth, 1)) / (_NOMINAL_RADIUS * grid.spacing) ** 2
    labels = _label_by_nearest_centre(centre_distances, cohort_random)
    thickness = _make_thickness(truth, depth, cohort_random, subject_random)

    hemisphere = Hemisphere(sphere, as_float(depth), as_float(curvature), as_float(white))
    return Phantom(hemisphere, labels, as_float(thickness), truth)


def thin_region(phantom: Phantom, region: str, thinning: float) -> Phantom:
    """Return a copy of a phantom in which one region is thinner by ``thinning`` mm."""
    loss = np.where(phantom.labels.names == region, thinning, 0.0)
    return replace(phantom, thickness=as_float(phantom.thickness - loss))


def random_warp(random: Generator, size: float, width: float = 0.25) -> Warp:
    """Return a smooth random warp of the sphere, followed by a random rotation of up to 180°.

    The warp moves points by ``size`` radians on average. It is the flow along white noise that was
    smoothed by a Gaussian whose SD is ``width`` radians.
    """
    grid = icosphere(_WARP_GRID_LEVEL)
    velocity = as_float(random.normal(size=(len(grid.vertices), 2)))
    for _ in range(2):  # The variances of the two passes add up to width**2.
        velocity = smooth(grid, velocity, width / np.sqrt(2), _COMPRESSION_BIAS)
    mean_speed = np.linalg.norm(velocity, axis=1).mean()
    velocity *= size / mean_speed

    axis = unit_vectors(random.normal(size=3))
    angle = random.uniform(0, np.pi)
    warped_vertices = exponential(grid, velocity)
    return Warp.from_positions(rotate(warped_vertices, from_rotation_vectors(axis * angle)))


def _jitter_mesh(grid: IcosphereGrid, random: Generator) -> Sphere:
    """Return a grid's mesh with each vertex moved a little at random."""
    shifts = random.uniform(-_MAX_JITTER, _MAX_JITTER, (len(grid.vertices), 2)) * grid.spacing
    return grid.sphere.moved(to_positions(grid, as_float(shifts)))


def make_ripples(
    points: Array, random: Generator, wavenumber: float, dtype: type = np.float64
) -> Array:
    """Return a sum of random waves of about one length, which makes winding ridges.

    ``points`` has shape (n_vertices, 3), and the result has shape (n_vertices,). Its SD is about 1.
    The waves are computed in `dtype`, and several times faster in float32.
    """
    directions = unit_vectors(random.normal(size=(_N_WAVES, 3)))
    relative_wavenumbers = random.uniform(*_WAVENUMBER_RANGE, (_N_WAVES, 1))
    wave_vectors = directions * wavenumber * relative_wavenumbers
    phases = random.uniform(0, 2 * np.pi, _N_WAVES)

    angles: Array = points.astype(dtype) @ wave_vectors.T.astype(dtype) + phases.astype(dtype)
    total = np.cos(angles).sum(axis=1)
    return total / np.sqrt(_N_WAVES / 2)  # Each cosine has a variance of 1/2.


def _place_region_centres(random: Generator) -> Array:
    """Return a point on the unit sphere for each region, scattered about a Fibonacci spiral."""
    longitudes = np.arange(_N_REGIONS) * np.pi * (3 - np.sqrt(5))  # Each step is the golden angle.
    z = np.linspace(-_MAX_CENTRE_HEIGHT, _MAX_CENTRE_HEIGHT, _N_REGIONS)
    distances_from_axis = np.sqrt(1 - z**2)
    x = distances_from_axis * np.cos(longitudes)
    y = distances_from_axis * np.sin(longitudes)

    spiral = np.column_stack([x, y, z])
    return unit_vectors(spiral + random.normal(scale=_CENTRE_SCATTER, size=spiral.shape))


def _distances_to_region_centres(truth: Array, random: Generator) -> Array:
    """Return the angle from each vertex to each region's centre, as (n_vertices, n_regions).

    The vertices are first shifted by ripples, so that the borders between the regions wind.
    """
    shifts = np.column_stack([make_ripples(truth, random, wavenumber=5) for _axis in range(3)])
    centres = _place_region_centres(random)
    shifted_vertices = unit_vectors(truth + _BORDER_WINDING * shifts)
    cosines = shifted_vertices @ centres.T
    return np.arccos(cosines.clip(-1, 1))


def _make_sulcal_depth(
    truth: Array, centre_distances: Array, cohort_random: Generator, subject_random: Generator
) -> Array:
    """Return a depth of mean 0: sulci along the regions' borders, and three sets of ripples."""
    # On a border, the two nearest centres are equally far away.
    sorted_distances = np.sort(centre_distances, axis=1)
    gap = sorted_distances[:, 1] - sorted_distances[:, 0]
    border_sulci = _SULCUS_DEPTH * np.exp(-((gap / _SULCUS_WIDTH) ** 2))

    broad_ripples = 1.5 * make_ripples(truth, cohort_random, wavenumber=4)
    fine_ripples = 2 * make_ripples(truth, cohort_random, wavenumber=13)
    individual_ripples = make_ripples(truth, subject_random, wavenumber=15)

    depth = border_sulci + broad_ripples + fine_ripples + individual_ripples
    return depth - depth.mean()


def _make_white_surface(truth: Array, depth: Array, random: Generator) -> Array:
    """Return the vertices, in mm, of an ellipsoid of random size into which the sulci are sunk."""
    ellipsoid = truth * _SEMI_AXES
    sinking = _SINKING_PER_DEPTH * depth[:, None] * truth
    axis_scales = random.uniform(*_SIZE_RANGE, 3)
    return (ellipsoid - sinking) * axis_scales


def _label_by_nearest_centre(centre_distances: Array, random: Generator) -> Parcellation:
    """Put each vertex in the region of the nearest centre, and give the regions random colours."""
    colours = random.integers(*_COLOUR_RANGE, (_N_REGIONS, 3)).tolist()
    regions = []
    for key, (red, green, blue) in enumerate(colours):
        regions.append((key, f"region{key + 1:02d}", (red, green, blue)))
    return Parcellation.from_keys(centre_distances.argmin(axis=1), regions)


def _make_thickness(
    truth: Array, depth: Array, cohort_random: Generator, subject_random: Generator
) -> Array:
    """Return a thickness in mm, which varies smoothly, is less in sulci, and differs by subject."""
    broad_ripples = 0.3 * make_ripples(truth, cohort_random, wavenumber=3)
    subject_offset = subject_random.normal(0, _THICKNESS_SD_BETWEEN_SUBJECTS)
    return _MEAN_THICKNESS + broad_ripples - _THINNING_PER_DEPTH * depth + subject_offset
