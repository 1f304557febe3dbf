"""Describe each candidate label of a doubtful voxel to the learned correction.

A *cue* is a number that speaks for or against a candidate. None says which region the candidate is,
or where in the brain the voxel lies. So the correction learns how labels follow the image, and a
few boxes of a few teachers are enough to train it. The cues are part of the format of a stored
classifier.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, as_float
from ...registration.volume.smoothing import blur
from .brains import BRIGHT_LEVEL
from .patches import Votes, group_rows

_SETTLED_SHARE = 0.995  # a voxel whose likeliest label has this share of the votes keeps it
_LEAST_SHARE = 0.002  # a label with less is no candidate
_ADDED_SHARE = np.float32(0.01)  # before a logarithm

# These are the SDs of Gaussians, in working voxels.
_NEAR_SD = 1.0
_WIDE_SD = 2.0
_REACH = 5  # voxels, beyond which the wider Gaussian is 0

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
    voxels = votes.voxels[rows]
    candidates = votes.candidates[rows]
    shares = votes.shares[rows]
    is_candidate = shares > _LEAST_SHARE
    is_candidate[:, 0] = True

    intensity = as_float(image) / np.float32(BRIGHT_LEVEL)
    surroundings = _blur(intensity, _WIDE_SD)
    settled_labels = votes.labels.astype(np.int32)
    settled_labels[tuple(voxels.T)] = -1

    n_slots = shares.shape[1]
    of_candidates = np.zeros((shares.size, _N_CANDIDATE_CUES), np.float32)
    background = np.zeros((len(rows), 3), np.float32)
    slots = np.flatnonzero(is_candidate)
    for label, positions in group_rows(candidates.ravel()[slots]):
        own_slots = slots[positions]
        own_rows = own_slots // n_slots
        own_voxels = voxels[own_rows]
        low = np.maximum([own_voxels[:, axis].min() - _REACH for axis in range(3)], 0)
        high = [own_voxels[:, axis].max() + _REACH + 1 for axis in range(3)]
        box = tuple(slice(start, stop) for start, stop in zip(low, high, strict=True))

        share = as_float(settled_labels[box] == label)
        in_box = np.ravel_multi_index(tuple((own_voxels - low).T), share.shape)
        share.ravel()[in_box] = shares.ravel()[own_slots]

        cues = _describe_label(share, intensity[box], surroundings[box], in_box)
        of_candidates[own_slots] = np.column_stack([*cues, np.full(len(in_box), label == 0)])
        if label == 0:
            background[own_rows] = np.exp(np.column_stack(cues[:3]))

    in_grid = np.ravel_multi_index(tuple(voxels.T), image.shape)
    of_image = _describe_image(intensity, surroundings, teacher_images, in_grid)
    of_voxels = as_float(np.column_stack([*of_image, background]))
    by_slot = of_candidates.reshape(len(rows), n_slots, _N_CANDIDATE_CUES)
    return Cues(rows, is_candidate, by_slot, of_voxels)


def _describe_label(
    share: Array, intensity: Array, surroundings: Array, voxels: Array
) -> list[Array]:
    """Return one label's cues at some flat `voxels`, from its share of the votes in a box.

    The first three are its share, unsmoothed and at two scales. The others compare the subject's
    image at the voxel with the same image nearby, wherever that has this label.
    """
    near_share = _blur(share, _NEAR_SD).take(voxels)
    wide_share = _blur(share, _WIDE_SD).take(voxels)

    def local_mean(values: Array) -> Array:
        """Return the mean of some values round each voxel, weighted by the label's share."""
        return _blur(share * values, _WIDE_SD).take(voxels) / wide_share

    mean = local_mean(intensity)
    sd = np.sqrt(np.maximum(local_mean(intensity * intensity) - mean * mean, 0))
    deviation = intensity.take(voxels) - mean
    return [
        np.log(share.take(voxels) + _ADDED_SHARE),
        np.log(near_share + _ADDED_SHARE),
        np.log(wide_share + _ADDED_SHARE),
        deviation,
        np.abs(deviation),
        sd,
        surroundings.take(voxels) - local_mean(surroundings),
    ]


def _describe_image(
    intensity: Array, surroundings: Array, teacher_images: Array, voxels: Array
) -> list[Array]:
    """Return the cues that the images alone give at some flat `voxels`."""
    teachers_mean = teacher_images.sum(axis=0, dtype=np.uint32).take(voxels) / len(teacher_images)
    return [
        intensity.take(voxels),
        _blur(intensity, _NEAR_SD).take(voxels),
        surroundings.take(voxels),
        _blur(intensity > 0, _NEAR_SD).take(voxels),
        as_float(teachers_mean / BRIGHT_LEVEL),
    ]


def _blur(values: Array, sd: float) -> Array:
    """Return an array (X, Y, Z) convolved with a Gaussian."""
    return blur(values[..., None], sd)[..., 0]
