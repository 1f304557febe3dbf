"""The rounds that build a template, on coarse voxels.

1. A first guess is made from a few brains.
2. Round 0 fits every brain to that by an affine matrix, and averages them.
3. Each later round registers every brain to the last average by the demons, and averages again.
4. The brains are averaged once more at full resolution, which :mod:`.template` does.

Every round moves its average by the inverse of the mean warp, in which the warps' rigid parts are
left out. So the template tends to the cohort's mean shape, whatever the first guess was.
"""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array, correlation
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.interpolation import sample
from ...registration.volume.lattice import apply_affine, make_affine
from .brain import Brain
from .draft import Draft
from .fitting import RoundFit
from .shape import find_usual_pose, fit_rigid, invert_displacement, rms_length
from .sums import VolumeSums

ANYONE = 0.002
"""The fraction of subjects with brain at a voxel, above which the grid must hold that voxel."""

_GRID_MARGIN = 3  # coarse voxels round everyone's brain


class Member(NamedTuple):
    """What a round keeps of each brain, besides the sums.

    Attributes
    ----------
    is_sound : bool
        Whether it was averaged.
    agreement : float
        Its agreement with the draft after the affine fit.
    r_image : float
        Its correlation with the draft after the whole warp, in the draft's brain.
    pose : list of list of float
        The warp's rigid part, as the rows of a 4-by-4 matrix.
    """

    is_sound: bool
    agreement: float
    r_image: float
    pose: list[list[float]]


def add_to_round(sums: VolumeSums, brain: Brain, fit: RoundFit, draft: Draft) -> Member:
    """Add a registered brain and its warp to a round's sums, if it is sound, and describe it."""
    points = draft.grid.points()
    places = fit.transform.on_grid(draft.grid)
    samples = brain.at(places)

    in_brain = draft.brain_sample
    brain_samples = brain.at(places[in_brain])
    pose = fit_rigid(points[in_brain], places[in_brain])
    if fit.is_sound:
        if draft.number >= 0:  # The affine round keeps the bias fields, to find their mean.
            samples = samples.divided_by(draft.measure_bias_field(brain_samples).at(points))
        sums.add_brain(samples, apply_affine(np.linalg.inv(pose), places) - points)

    r_image = correlation(
        samples.intensity[in_brain], draft.mean.ravel()[in_brain], samples.weight[in_brain]
    )
    return Member(fit.is_sound, fit.agreement, r_image, pose.tolist())


def end_round(
    draft: Draft, sums: VolumeSums, members: Sequence[Member]
) -> tuple[Draft, dict[str, float]]:
    """Return the next draft, and the round's row of the table. The members' order is of no account.

    Raises InputError if no brain was sound.
    """
    sound_members = sorted(member for member in members if member.is_sound)
    if not sound_members:
        raise InputError(
            "No brain could be fitted to the others, so there is no template. Check that the "
            "images are of one contrast, that none has a skull, and that their headers are right."
        )
    averages = sums.average()
    displacement = sums.mean_displacement().reshape(*draft.grid.shape, 3)

    grid = draft.grid
    pose = np.eye(4)
    if draft.number < 0:  # The later rounds keep the pose and the grid that the affine one finds.
        centre = draft.brain_points.mean(axis=0, dtype=float)
        pose = find_usual_pose(np.array([member.pose for member in sound_members]), centre)
        grid = _make_upright_grid(draft, averages.probability, displacement, pose)

    points = grid.points()
    unposed_points = apply_affine(np.linalg.inv(pose), points)
    previous_points = invert_displacement(displacement, draft.grid, unposed_points)

    def move(values: Array) -> Array:
        """Return values on the last draft's grid as an image on the next's."""
        image = Volume(values.reshape(draft.grid.shape), draft.grid.affine)
        return image.warped(previous_points, grid)

    next_draft = Draft(
        grid=grid,
        mean=move(averages.mean),
        probability=move(averages.probability),
        to_previous=(previous_points - points).reshape(*grid.shape, 3),
        number=draft.number + 1,
        voxel_size=draft.voxel_size,
        usual_agreement=statistics.median(member.agreement for member in sound_members),
    )

    old_mean = draft.mean[draft.is_brain]
    change = averages.mean[draft.is_brain.ravel()] - old_mean
    row = {
        "round": next_draft.number,
        "subjects": sums.subjects,
        "shape_change": rms_length(displacement[draft.is_brain]),
        "intensity_change": float(np.sqrt(np.mean(change**2)) / old_mean.mean()),
        "r_image": statistics.fmean(member.r_image for member in sound_members),
        "sharpness": next_draft.measure_sharpness(),
        "brain_volume": float(next_draft.probability.sum(dtype=float) * draft.spacing**3 / 1000),
    }
    return next_draft, row


def _make_upright_grid(
    draft: Draft, probability: Array, displacement: Array, pose: Array
) -> VoxelGrid:
    """Return a grid that holds everyone's brain, once that has the mean shape and this pose."""
    points = draft.grid.points()[probability > ANYONE]
    moved = apply_affine(pose, points + sample(displacement, draft.grid.indices(points)))
    return make_ras_grid(moved, draft.spacing, _GRID_MARGIN * draft.spacing)


def make_ras_grid(points: Array, spacing: float, margin: float) -> VoxelGrid:
    """Return a RAS grid round points (n_points, 3), at whole multiples of its spacing in mm."""
    first = np.floor((points.min(axis=0).astype(float) - margin) / spacing)
    last = np.ceil((points.max(axis=0).astype(float) + margin) / spacing)
    shape = tuple(int(n_steps) + 1 for n_steps in last - first)
    return VoxelGrid(shape, make_affine(spacing * np.eye(3), spacing * first))
