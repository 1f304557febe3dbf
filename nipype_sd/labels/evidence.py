"""What speaks for each candidate region, given a subject's geometry and the examples'.

Geometry here is in units of the examples' SD about their local mean. A subject's is (V, 8),
and the examples' (V, J, 8).
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, as_float
from ..geometry.icosphere import at_level, icosphere
from ..geometry.tangent import gradient_weights
from .candidates import NONE, CandidateRegions, softmax
from .examples import CURV, NORMAL, SULC, WORKING_LEVEL

_IMPORTANCE = as_float([1, 1, 0.5, 0.5, 0.5, 0.15, 0.15, 0.15]) / np.float32(3.95)
_LOCAL = slice(0, 5)  # the columns that describe folding: sulc, curv and the normal


def log_likelihood(candidates: CandidateRegions, subject: Array, examples: Array) -> Array:
    """The log-density (V, K, 5) of each local measure, were the vertex in each candidate region.

    The model is a Gaussian for each place and region (Fischl et al. 2004). Its moments are
    pooled over the neighbourhood and drawn a little towards those of all regions there.
    """
    local = examples[:, :, _LOCAL]
    powers = np.concatenate([np.ones_like(local[:, :, :1]), local, local * local], axis=2)
    moments = candidates.blur(candidates.share @ powers / np.float32(local.shape[1]), 2)
    moments += np.float32(0.03) * np.einsum("vkc->vc", moments)[:, None]
    mean, square = np.split(moments[:, :, 1:] / moments[:, :, :1], 2, axis=2)
    variance = np.maximum(square - mean * mean, 0) + np.float32(0.2)
    return -((subject[:, None, _LOCAL] - mean) ** 2 / variance + np.log(variance)) / 2


def bayes(candidates: CandidateRegions, subject: Array, examples: Array) -> Array:
    """The posterior (V, K) from the spatial prior and the likelihood of local geometry."""
    # The five measures are far from independent; together they count as about two.
    evidence = np.float32(0.4) * np.einsum("vkc->vk", log_likelihood(candidates, subject, examples))
    return softmax(evidence + np.log(candidates.prior.clip(1e-9)), candidates.regions != NONE)


@dataclass(frozen=True, eq=False)
class Fusion:
    """A locally weighted vote, and the cues by which a learned model corrects it.

    Attributes
    ----------
    vote : (V, K)
    contested : (N,)
        The vertices that have more than one candidate.
    cues : (N, K, C)
    open : (N, K)
        Which slots hold a candidate.
    """

    vote: Array
    contested: Array
    cues: Array
    open: Array


def fuse(candidates: CandidateRegions, subject: Array, examples: Array) -> Fusion:
    """Let examples count where they look like the subject, judged over 2, 5 and 15 mm."""
    grid, coarse = icosphere(WORKING_LEVEL), icosphere(WORKING_LEVEL - 1)
    at = np.flatnonzero(candidates.regions[:, 1] != NONE)
    misfit = (examples - subject[:, None]) ** 2 @ _IMPORTANCE
    near = grid.blur(misfit, 4)
    far = at_level(coarse.blur(grid.coarsen(near), 8), WORKING_LEVEL)
    votes = [
        candidates.vote(_inverse_power(difference + np.float32(0.05), power))
        for difference, power in ((misfit, 3), (near, 2), (far, 4))
    ]
    vote = (votes[1] + votes[2]) / 2
    smooth = candidates.blur(vote, 3)
    shares = [*votes, smooth, candidates.blur(smooth, 12), candidates.prior]

    likelihood = log_likelihood(candidates, subject, examples)[at]
    likelihood -= np.einsum("nk,nkc->nc", vote[at], likelihood)[:, None]
    likelihood = likelihood.clip(-3, 3)

    usual_depth = examples[:, :, SULC].mean(axis=1)
    slopes = [subject[:, SULC], subject[:, CURV], grid.blur(subject[:, CURV], 3), usual_depth]
    of_candidate = [
        *(np.log(share[at] + np.float32(0.02)) for share in shares),
        vote[at],
        likelihood[:, :, SULC],
        likelihood[:, :, CURV],
        likelihood[:, :, NORMAL].sum(axis=2),
        *_rise_into_region(candidates, smooth, slopes, at),
    ]
    of_place = [
        subject[:, SULC],
        subject[:, CURV],
        subject[:, SULC] - usual_depth,
        near.min(axis=1),
        *_border_habits(candidates, examples),
    ]
    cues = np.stack(np.broadcast_arrays(*of_candidate, *(cue[at, None] for cue in of_place)), 2)
    return Fusion(vote, at, as_float(cues), candidates.regions[at] != NONE)


def _inverse_power(difference: Array, power: int) -> Array:
    return (difference.min(axis=1, keepdims=True) / difference) ** power


def _rise_into_region(
    candidates: CandidateRegions, share: Array, maps: list[Array], at: Array
) -> list[Array]:
    """How fast each map rises towards each candidate's interior: which bank of a sulcus this is."""
    grid = icosphere(WORKING_LEVEL)
    stencil = gradient_weights(WORKING_LEVEL)[at] * np.float32(grid.spacing)
    inward = (candidates.around(share, at) - share[at, :, None]) @ stencil
    inward /= np.linalg.norm(inward, axis=2, keepdims=True) + np.float32(0.02)
    stacked = np.column_stack(maps)
    gradients = stencil.transpose(0, 2, 1) @ (stacked[grid.ring[at]] - stacked[at, None])
    return list(np.moveaxis(inward @ gradients, 2, 0))


def _border_habits(candidates: CandidateRegions, examples: Array) -> list[Array]:
    """How often the examples have a border near here, and its usual depth and curvature."""
    border = 1 - np.einsum("vkj,vkj->vj", candidates.share, candidates.share)
    sums = [border, border * examples[:, :, SULC], border * examples[:, :, CURV]]
    pooled = icosphere(WORKING_LEVEL).blur(np.column_stack([s.mean(axis=1) for s in sums]), 4)
    return [pooled[:, 0], *(pooled[:, k] / (pooled[:, 0] + np.float32(0.01)) for k in (1, 2))]
