"""Describe each candidate label of a doubtful voxel to the learned correction.

A *cue* is a number that speaks for or against a candidate. None says which region the candidate is,
or where in the brain the voxel lies. So the correction learns how labels follow the image, and a
few boxes of a few teachers are enough to train it. The cues are part of the format of a stored
classifier.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float3, Float4, as_float
from ...geometry.jit import Kernel
from ...registration.volume.interpolation import sample
from ...registration.volume.smoothing import blur
from .brains import BRIGHT_LEVEL
from .patches import Votes, group_rows

_SETTLED_SHARE = 0.995  # a voxel whose likeliest label has this share of the votes keeps it
_LEAST_SHARE = 0.002  # a label with less is no candidate
_ADDED_SHARE = np.float32(0.01)  # before a logarithm

# These are the SDs of Gaussians, in working voxels.
_NEAR_SD = 1.0
_WIDE_SD = 2.0
_SURROUNDINGS_SD = 2.0
_REACH = 4  # voxels, beyond which a label's votes are not smoothed in

_N_SHARES = 3
_N_CANDIDATE_CUES = 8
_N_VOXEL_CUES = 8
N_CUES = _N_CANDIDATE_CUES + _N_VOXEL_CUES
"""How many cues each candidate has."""


@dataclass(frozen=True, eq=False)
class Cues:
    """The cues of the voxels that the votes leave open.

    Attributes
    ----------
    rows : ndarray of shape (n_open,)
        The voxels' positions among the doubtful ones.
    is_candidate : ndarray of bool, of shape (n_open, n_slots)
        Whether each slot has a candidate.
    of_candidates : ndarray of shape (n_open, n_slots, n_candidate_cues)
        The cues that differ between a voxel's candidates.
    of_voxels : ndarray of shape (n_open, n_voxel_cues)
        Those that do not.
    """

    rows: Array
    is_candidate: Array
    of_candidates: Array
    of_voxels: Array

    def join(self, chosen: Array | slice) -> Array:
        """Return all cues (n_chosen, n_slots, n_cues) of some of the open voxels."""
        of_candidates = self.of_candidates[chosen]
        cues = np.empty((*of_candidates.shape[:2], N_CUES), np.float32)
        cues[:, :, :_N_CANDIDATE_CUES] = of_candidates
        cues[:, :, _N_CANDIDATE_CUES:] = self.of_voxels[chosen][:, None]
        return cues


def measure_cues(image: Array, teacher_images: Array, votes: Votes) -> Cues:
    """Return the cues, from a subject's image (X, Y, Z) in bytes, its teachers', and the votes."""
    rows = np.flatnonzero(votes.shares[:, 0] < _SETTLED_SHARE)
    voxels = votes.voxels.take(rows, axis=0)
    candidates = votes.candidates.take(rows, axis=0)
    shares = votes.shares.take(rows, axis=0)
    is_candidate = shares > _LEAST_SHARE
    is_candidate[:, 0] = True

    intensity = as_float(image) / np.float32(BRIGHT_LEVEL)
    surroundings = _blur(intensity, _SURROUNDINGS_SD)
    in_grid = _flatten(voxels, image.shape)
    of_voxels = np.zeros((len(rows), _N_VOXEL_CUES), np.float32)
    of_voxels[:, 0] = intensity.take(in_grid)
    of_voxels[:, 1] = surroundings.take(in_grid)
    of_voxels[:, 2] = _blur(intensity, _NEAR_SD).take(in_grid)
    of_voxels[:, 3] = _blur(image > 0, _NEAR_SD).take(in_grid)
    teachers_sum = teacher_images.sum(axis=0, dtype=np.uint32).take(in_grid)
    of_voxels[:, 4] = teachers_sum / (BRIGHT_LEVEL * len(teacher_images))

    settled_labels = votes.labels.astype(np.int32)
    settled_labels.put(in_grid, -1)

    n_slots = shares.shape[1]
    of_candidates = np.zeros((shares.size, _N_CANDIDATE_CUES), np.float32)
    slots = np.flatnonzero(is_candidate)
    for label, positions in group_rows(candidates.ravel()[slots]):
        own_slots = slots[positions]
        own_rows = own_slots // n_slots
        own_voxels = voxels.take(own_rows, axis=0)
        box = _box_to_smooth(own_voxels)
        in_box = own_voxels - np.array([axis.start for axis in box], np.int32)

        share = as_float(settled_labels[box] == label)
        share.put(_flatten(in_box, share.shape), shares.take(own_slots))
        cues = _describe_label(share, as_float(intensity[box]), as_float(surroundings[box]), in_box)
        cues[:, -1] = label == 0
        of_candidates[own_slots] = cues
        if label == 0:  # Every candidate is told how likely the background is.
            of_voxels[own_rows, -_N_SHARES:] = np.exp(cues[:, :_N_SHARES])

    by_slot = of_candidates.reshape(len(rows), n_slots, _N_CANDIDATE_CUES)
    return Cues(rows, is_candidate, by_slot, of_voxels)


def _flatten(voxels: Array, shape: tuple[int, ...]) -> Array:
    """Return the positions of voxels (n_voxels, 3) in a flattened array of this shape."""
    i, j, k = voxels.T
    return ((i * shape[1] + j) * shape[2] + k).astype(np.intp)


def _box_to_smooth(voxels: Array) -> tuple[slice, ...]:
    """Return the box that smoothing reads for some voxels (n_voxels, 3). Its start is even."""
    box = []
    for indices in voxels.T:
        start = max(indices.min() - _REACH, 0)
        box.append(slice(start - start % 2, indices.max() + _REACH + 1))
    return tuple(box)


def _describe_label(share: Array, intensity: Array, surroundings: Array, voxels: Array) -> Array:
    """Return one label's cues at some voxels (n_voxels, 3), from its share of the votes in a box.

    The first three are its share, unsmoothed and at two scales. The next four compare the subject's
    image at the voxel with the same image nearby, wherever that has this label. The last is unset.
    """
    pooled = np.zeros((*(size // 2 + 2 for size in share.shape), 4), np.float32)
    _pool_moments(share, intensity, surroundings, pooled)
    moments = sample(blur(pooled, _WIDE_SD / 2), (as_float(voxels) - 0.5) / 2)
    wide_share, intensity_sum, square_sum, surroundings_sum = moments.T

    indices = _flatten(voxels, share.shape)
    mean = intensity_sum / wide_share
    deviation = intensity.take(indices) - mean

    cues = np.empty((_N_CANDIDATE_CUES, len(voxels)), np.float32)
    cues[0] = share.take(indices)
    cues[1] = _blur(share, _NEAR_SD).take(indices)
    cues[2] = wide_share
    cues[:_N_SHARES] = np.log(cues[:_N_SHARES] + _ADDED_SHARE)
    cues[3] = deviation
    cues[4] = np.abs(deviation)
    cues[5] = np.sqrt(np.maximum(square_sum / wide_share - mean * mean, 0))
    cues[6] = surroundings.take(indices) - surroundings_sum / wide_share
    return cues.T


@Kernel
def _pool_moments(share: Float3, intensity: Float3, surroundings: Float3, out: Float4) -> None:
    """Add to ``out`` four means over each cube of eight voxels.

    They are of the share, and of its products with the intensity, its square and the surroundings.
    """
    for i in range(share.shape[0]):
        for j in range(share.shape[1]):
            line = out[i // 2, j // 2]
            for k in range(np.uint64(share.shape[2])):
                if share[i, j, k] > 0:
                    cube = k >> np.uint64(1)
                    weight = share[i, j, k] / np.float32(8)
                    line[cube, 0] += weight
                    line[cube, 1] += weight * intensity[i, j, k]
                    line[cube, 2] += weight * intensity[i, j, k] * intensity[i, j, k]
                    line[cube, 3] += weight * surroundings[i, j, k]


def _blur(values: Array, sd: float) -> Array:
    """Return an array (X, Y, Z) convolved with a Gaussian."""
    return blur(values[..., None], sd)[..., 0]
