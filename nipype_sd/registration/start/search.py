"""Propose rotations of the subject's sphere onto the target's, from their maps or their shapes.

The search on the maps covers all orientations. Any rotation can be made by bringing some axis of
the subject onto one fixed axis of the target, and then spinning about it. So the subject is sampled
on rings around each of 642 axes, and the target on rings around the first of them. A spin only
shifts the samples along each ring, and one matrix product then compares every axis at every spin.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, as_float
from ...geometry.icosphere import icosphere, resample_to_level
from ...geometry.sphere import Location
from ..features import subtract_centre
from ..rotation import degrees_apart, fit_rotation, from_rotation_vectors
from .likeness import MaskedMaps, trust_in_overlap

_AXES_GRID_LEVEL = 3  # 642 axes, 9 degrees apart

# These are for maps on the grid of the axes. Both double with each finer level.
_N_RINGS = 10
_N_SPINS = 32

_FULLY_UNMASKED = 0.999  # if no vertex has a smaller unmasked fraction, there is no mask
_DISTINCT_DEGREES = 12  # rotations that are closer than this count as one

# The peaks are looked for among this many of the best rotations. Those near the top are proposed.
_N_SHORTLISTED = 1000
_NEAR_THE_TOP = 0.7  # of the best correlation
_MIN_PEAKS = 4
_MAX_PEAKS = 40

# Two of a shape's main axes may be mistaken for each other if their lengths' ratio is above this.
_SIMILAR_LENGTH_RATIO = 0.75
# A main axis has no sign. These are the four choices of signs that make no mirror image.
_AXIS_SIGNS = ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))


@dataclass(frozen=True, eq=False)
class _RingSampler:
    """Samples maps on rings of points around each axis. Every point stands for an equal area.

    Attributes
    ----------
    frames : ndarray of shape (n_axes, 3, 3)
        For each axis, as rows, two tangents and then the axis itself.
    spins : ndarray of shape (n_spins, 3, 3)
        The rotations about z by a whole number of a ring's points. A ring has n_spins points.
    location : Location
        Where all the points lie on the maps' grid, ordered by axis and then by ring.
    """

    frames: Array
    spins: Array
    location: Location

    @property
    def n_points(self) -> int:
        """Count the points around one axis."""
        return len(self.location.face) // len(self.frames)

    def around_each_axis(self, values: Array) -> Array:
        """Sample a map (n_vertices,) around each axis, giving shape (n_axes, n_points)."""
        return self.location.interpolate(values).reshape(len(self.frames), -1)

    def at_each_spin(self, values: Array) -> Array:
        """Sample a map around the first axis at each spin, giving shape (n_points, n_spins)."""
        n_spins = len(self.spins)
        around_first_axis = Location(
            self.location.sphere,
            self.location.face[: self.n_points],
            self.location.weights[: self.n_points],
        )
        rings = around_first_axis.interpolate(values).reshape(-1, n_spins)

        steps = np.arange(n_spins)
        shifted_points = (steps - steps[:, None]) % n_spins  # by spin, and then by point
        return rings[:, shifted_points].swapaxes(1, 2).reshape(self.n_points, n_spins)


@functools.cache
def _make_ring_sampler(grid_level: int) -> _RingSampler:
    """Return the sampler for maps on the grid of this level."""
    fineness = 2 ** (grid_level - _AXES_GRID_LEVEL)
    n_rings = fineness * _N_RINGS
    n_spins = fineness * _N_SPINS

    # Lay out the rings around z. Equal steps in height cut a sphere into bands of equal area.
    height = ((np.arange(n_rings) + 0.5) * 2 / n_rings - 1)[:, None]
    radius = np.sqrt(1 - height**2)
    angles = np.arange(n_spins) * 2 * np.pi / n_spins
    x, y, z = np.broadcast_arrays(radius * np.cos(angles), radius * np.sin(angles), height)
    points_around_z = as_float(np.stack([x, y, z], axis=-1).reshape(-1, 3))

    axes = icosphere(_AXES_GRID_LEVEL)
    frames = np.concatenate([axes.frames, axes.vertices[:, None]], axis=1)
    points = points_around_z @ frames

    return _RingSampler(
        frames=frames.astype(float),
        spins=from_rotation_vectors(-angles[:, None] * [0, 0, 1]),
        location=icosphere(grid_level).sphere.locate(points.reshape(-1, 3)),
    )


def propose_from_maps(subject: MaskedMaps, target: MaskedMaps) -> Array:
    """Return the distinct rotations (n_proposals, 3, 3) that best correlate the scalar maps.

    They are the peaks among 20,544 or more rotations that cover all orientations, best first.
    """
    sampler = _make_ring_sampler(subject.grid.level)
    if min(subject.kept.min(), target.kept.min()) < _FULLY_UNMASKED:
        scores = _correlate_inside_masks(subject, target, sampler).ravel()
    else:
        scores = _correlate_everywhere(subject, target, sampler).ravel()

    shortlist = np.argpartition(-scores, _N_SHORTLISTED)[:_N_SHORTLISTED]
    shortlist = shortlist[np.argsort(-scores[shortlist], kind="stable")]
    axis, spin = np.divmod(shortlist, len(sampler.spins))
    rotations = sampler.frames[0].T @ sampler.spins[spin] @ sampler.frames[axis]

    peaks = pick_distinct_rotations(rotations, _MAX_PEAKS)
    is_near_the_top = scores[shortlist[peaks]] > _NEAR_THE_TOP * scores.max()
    n_proposals = max(_MIN_PEAKS, int(np.count_nonzero(is_near_the_top)))
    return rotations[peaks[:n_proposals]]


def _correlate_everywhere(subject: MaskedMaps, target: MaskedMaps, sampler: _RingSampler) -> Array:
    """Return the maps' correlations, summed by importance, for each rotation (n_axes, n_spins).

    With no mask, every rotation sees the same means and variances, so they are taken out once.
    """
    scores = np.zeros((len(sampler.frames), len(sampler.spins)))
    for column in range(subject.n_scalar_maps):
        subject_samples = sampler.around_each_axis(_z_scores(subject.scalar_maps[:, column]))
        target_samples = sampler.at_each_spin(_z_scores(target.scalar_maps[:, column]))
        sum_of_products = subject_samples @ target_samples
        scores += subject.importance[column] * sum_of_products / sampler.n_points
    return scores


def _correlate_inside_masks(
    subject: MaskedMaps, target: MaskedMaps, sampler: _RingSampler
) -> Array:
    """Return the maps' correlations, summed by importance, for each rotation (n_axes, n_spins).

    The subject's map x and the target's map y are correlated where both are unmasked. That region
    depends on the rotation, so their means and variances do too. A small overlap lowers the score.
    """
    subject_mask = sampler.around_each_axis(subject.kept)
    target_mask = sampler.at_each_spin(target.kept)
    overlap = subject_mask @ target_mask + 1e-6

    scores = np.zeros(overlap.shape)
    for column in range(subject.n_scalar_maps):
        subject_map = subject.scalar_maps[:, column]
        target_map = target.scalar_maps[:, column]
        x = sampler.around_each_axis(subject_map * subject.kept)
        y = sampler.at_each_spin(target_map * target.kept)
        x_squared = sampler.around_each_axis(subject_map**2 * subject.kept)
        y_squared = sampler.at_each_spin(target_map**2 * target.kept)

        mean_x = x @ target_mask / overlap
        mean_y = subject_mask @ y / overlap
        variance_x = x_squared @ target_mask / overlap - mean_x**2
        variance_y = subject_mask @ y_squared / overlap - mean_y**2
        covariance = x @ y / overlap - mean_x * mean_y

        sd_product = np.sqrt((variance_x * variance_y).clip(1e-6))
        scores += subject.importance[column] * covariance / sd_product

    return scores * trust_in_overlap(overlap / overlap.max())


def _z_scores(values: Array) -> Array:
    """Return the values scaled to mean 0 and SD 1."""
    return (values - values.mean()) / max(values.std(), 1e-12)


def pick_distinct_rotations(rotations: Array, max_count: int) -> Array:
    """Return the indices of the first rotations that are not near one that was picked before."""
    picked: list[int] = []
    remaining = np.arange(len(rotations))
    while len(remaining) > 0 and len(picked) < max_count:
        first = remaining[0]
        picked.append(first)
        is_distinct = degrees_apart(rotations[remaining], rotations[first]) > _DISTINCT_DEGREES
        remaining = remaining[is_distinct]
    return np.array(picked)


def propose_from_shapes(subject_white: Array, target_white: Array) -> Array:
    """Return the rotations (n_proposals, 3, 3) that two white surfaces (n_vertices, 3) suggest.

    The first supposes that the two heads lie alike as they are. The others match their main axes.
    """
    subject_white = subtract_centre(
        resample_to_level(subject_white, _AXES_GRID_LEVEL).astype(float)
    )
    target_white = subtract_centre(resample_to_level(target_white, _AXES_GRID_LEVEL).astype(float))

    squared_lengths, subject_axes = _find_main_axes(subject_white)
    _, target_axes = _find_main_axes(target_white)
    matching_axes = target_axes @ _list_axis_matchings(squared_lengths) @ subject_axes.T
    head_rotations = np.concatenate([np.eye(3)[None], matching_axes])

    # A rotation of one head onto the other stands for this rotation of the spheres.
    sphere_vertices = icosphere(_AXES_GRID_LEVEL).vertices
    sphere_to_subject_head = fit_rotation(sphere_vertices, subject_white)
    target_head_to_sphere = fit_rotation(target_white, sphere_vertices)
    return target_head_to_sphere @ head_rotations @ sphere_to_subject_head


def _find_main_axes(points: Array) -> tuple[Array, Array]:
    """Return the sums of squares (3,) of centred points along their main axes, and those axes.

    The axes are the columns of a rotation matrix, from the shortest to the longest.
    """
    squared_lengths, axes = np.linalg.eigh(points.T @ points)
    right_handed_axes = axes * np.linalg.det(axes)
    return squared_lengths, right_handed_axes


def _list_axis_matchings(squared_lengths: Array) -> Array:
    """Return the ways (n_matchings, 3, 3) in which one shape's main axes may match another's.

    The axes' signs are always open. Two axes of similar length may also have changed places, which
    is a quarter turn about the third.
    """
    sign_changes = [np.diag(signs) for signs in _AXIS_SIGNS]
    shortest, middle, longest = squared_lengths

    quarter_turn_axes = []
    if shortest > _SIMILAR_LENGTH_RATIO**2 * middle:
        quarter_turn_axes.append([0, 0, 1])
    if middle > _SIMILAR_LENGTH_RATIO**2 * longest:
        quarter_turn_axes.append([1, 0, 0])

    matchings = list(sign_changes)
    for axis in quarter_turn_axes:
        quarter_turn = from_rotation_vectors(np.array(axis) * np.pi / 2)
        matchings.extend(quarter_turn @ sign_change for sign_change in sign_changes)
    return np.array(matchings)
