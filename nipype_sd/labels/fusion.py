"""Fuse the training subjects' labels by a vote that weighs each by its local likeness.

A training subject counts most where it looks like the subject that is being labelled. The vote is
among candidates: the few regions that a vertex could belong to, one in each of its slots. This
module also gathers the cues, the numbers from which a small network then corrects the vote. Stored
classifiers depend on the cues' definitions and order, so those must not change.

Geometry has eight columns (see :mod:`.examples`), here in units of the SD between training
subjects. The subject's is of shape (n_vertices, 8), and the training subjects' is of shape
(n_vertices, n_subjects, 8).
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, as_float
from ..geometry.icosphere import icosphere, resample_to_level
from ..geometry.tangent import gradient_weights
from .candidates import NO_REGION, CandidateRegions
from .evidence import log_likelihood
from .examples import CURV_COLUMN, NORMAL_COLUMNS, SULC_COLUMN, WORKING_LEVEL

# How much sulcal depth, curvature, the normal and the position count in the misfit. It adds to 1.
_COLUMN_WEIGHTS = as_float([1, 1, 0.5, 0.5, 0.5, 0.15, 0.15, 0.15]) / np.float32(3.95)

# These offsets keep a division or a logarithm finite.
_MISFIT_OFFSET = np.float32(0.05)
_VOTE_OFFSET = np.float32(0.02)
_VOTE_GRADIENT_OFFSET = np.float32(0.02)
_BORDER_FREQUENCY_OFFSET = np.float32(0.01)

_MAX_LOG_LIKELIHOOD_RATIO = 3  # the likelihood cues are clipped at plus and minus this


@dataclass(frozen=True, eq=False)
class Fusion:
    """A locally weighted vote, and the cues by which a learned model corrects it.

    Attributes
    ----------
    vote : ndarray of shape (n_vertices, n_slots)
        Each candidate's fraction of the vote.
    contested : ndarray of shape (n_contested,)
        The vertices that have more than one candidate.
    cues : ndarray of shape (n_contested, n_slots, n_cues)
        What is known about each candidate at those vertices.
    is_candidate : ndarray of shape (n_contested, n_slots)
        False for their empty slots.
    """

    vote: Array
    contested: Array
    cues: Array
    is_candidate: Array


def fuse_labels(candidates: CandidateRegions, geometry: Array, training_geometry: Array) -> Fusion:
    """Let each training subject vote as far as it looks like the subject, and gather the cues."""
    grid = icosphere(WORKING_LEVEL)
    coarse_grid = icosphere(WORKING_LEVEL - 1)
    contested = np.flatnonzero(candidates.regions[:, 1] != NO_REGION)

    # Measure each training subject's misfit (n_vertices, n_subjects) over 2, 5 and 15 mm.
    misfit_2mm = (training_geometry - geometry[:, None]) ** 2 @ _COLUMN_WEIGHTS
    misfit_5mm = grid.blur(misfit_2mm, 4)
    misfit_15mm = resample_to_level(coarse_grid.blur(grid.coarsen(misfit_5mm), 8), WORKING_LEVEL)

    vote_2mm = _vote_by_misfit(candidates, misfit_2mm, power=3)
    vote_5mm = _vote_by_misfit(candidates, misfit_5mm, power=2)
    vote_15mm = _vote_by_misfit(candidates, misfit_15mm, power=4)
    vote = (vote_5mm + vote_15mm) / 2
    smooth_vote = candidates.blur(vote, 3)
    smoother_vote = candidates.blur(smooth_vote, 12)

    # These cues differ between the candidates of a vertex. Each is (n_contested, n_slots).
    all_votes = [vote_2mm, vote_5mm, vote_15mm, smooth_vote, smoother_vote, candidates.prior]
    cues = [np.log(fractions[contested] + _VOTE_OFFSET) for fractions in all_votes]
    cues.append(vote[contested])

    likelihood = log_likelihood(candidates, geometry, training_geometry)
    cues += _likelihood_cues(likelihood[contested], vote[contested])

    depth = geometry[:, SULC_COLUMN]
    curvature = geometry[:, CURV_COLUMN]
    usual_depth = training_geometry[:, :, SULC_COLUMN].mean(axis=1)
    sloping_maps = [depth, curvature, grid.blur(curvature, 3), usual_depth]
    cues += _slope_cues(candidates, smooth_vote, sloping_maps, contested)

    # These describe the vertex, and are the same for all its candidates.
    vertex_cues = [depth, curvature, depth - usual_depth, misfit_5mm.min(axis=1)]
    vertex_cues += _border_cues(candidates, training_geometry)
    cues += [cue[contested, None] for cue in vertex_cues]

    return Fusion(
        vote=vote,
        contested=contested,
        cues=as_float(np.stack(np.broadcast_arrays(*cues), axis=2)),
        is_candidate=candidates.regions[contested] != NO_REGION,
    )


def _vote_by_misfit(candidates: CandidateRegions, misfit: Array, power: int) -> Array:
    """Return the vote in which each training subject's weight is an inverse power of its misfit."""
    misfit = misfit + _MISFIT_OFFSET
    weights = (misfit.min(axis=1, keepdims=True) / misfit) ** power
    return candidates.weighted_vote(weights)


def _likelihood_cues(likelihood: Array, vote: Array) -> list[Array]:
    """Return how far sulcal depth, curvature and the normal each favour a candidate over the rest.

    `likelihood` has the log-densities (n_contested, n_slots, 5). Each is compared with the mean of
    the vertex's candidates, weighted by `vote`.
    """
    mean = np.einsum("nk,nkc->nc", vote, likelihood)
    log_ratio = likelihood - mean[:, None]
    log_ratio = log_ratio.clip(-_MAX_LOG_LIKELIHOOD_RATIO, _MAX_LOG_LIKELIHOOD_RATIO)
    return [
        log_ratio[:, :, SULC_COLUMN],
        log_ratio[:, :, CURV_COLUMN],
        log_ratio[:, :, NORMAL_COLUMNS].sum(axis=2),
    ]


def _slope_cues(
    candidates: CandidateRegions, vote: Array, maps: list[Array], vertices: Array
) -> list[Array]:
    """Return how fast each map (n_vertices,) rises towards the interior of each candidate region.

    That tells which bank of a sulcus a vertex is on. Each result is (len(vertices), n_slots).
    """
    grid = icosphere(WORKING_LEVEL)
    # This turns the differences from a vertex's six neighbours into a gradient per grid spacing.
    stencil = gradient_weights(WORKING_LEVEL)[vertices] * np.float32(grid.spacing)

    # A region's interior lies in the direction in which its vote rises.
    vote_differences = candidates.at_neighbours(vote, vertices) - vote[vertices, :, None]
    inward = vote_differences @ stencil
    inward /= np.linalg.norm(inward, axis=2, keepdims=True) + _VOTE_GRADIENT_OFFSET

    columns = np.column_stack(maps)
    map_differences = columns[grid.ring[vertices]] - columns[vertices, None]
    map_gradients = stencil.transpose(0, 2, 1) @ map_differences

    slopes = inward @ map_gradients
    return list(np.moveaxis(slopes, 2, 0))


def _border_cues(candidates: CandidateRegions, training_geometry: Array) -> list[Array]:
    """Return three maps (n_vertices,) of the training subjects' borders near each vertex.

    They are how often there is a border, and its usual sulcal depth and curvature.
    """
    # This is 0 where a subject votes wholly for one candidate, and grows as its vote is split.
    on_border = 1 - np.einsum("vkj,vkj->vj", candidates.votes, candidates.votes)

    sums = [
        on_border.mean(axis=1),
        (on_border * training_geometry[:, :, SULC_COLUMN]).mean(axis=1),
        (on_border * training_geometry[:, :, CURV_COLUMN]).mean(axis=1),
    ]
    pooled = icosphere(WORKING_LEVEL).blur(np.column_stack(sums), 4)
    frequency, depth_sum, curvature_sum = pooled.T

    total_weight = frequency + _BORDER_FREQUENCY_OFFSET
    return [frequency, depth_sum / total_weight, curvature_sum / total_weight]
