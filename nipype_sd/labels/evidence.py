"""Weigh the evidence of a subject's local geometry for each candidate region, by Bayes' rule.

The candidates are the few regions that a vertex could belong to, one in each of its slots.
Geometry has eight columns (see :mod:`.examples`), here in units of the SD between training
subjects. The subject's is of shape (n_vertices, 8), and the training subjects' is of shape
(n_vertices, n_subjects, 8).
"""

import numpy as np

from ..geometry.arrays import Array
from .candidates import NO_REGION, CandidateRegions, softmax

# These are the columns that describe cortical folding: sulcal depth, curvature and the normal.
_CORTICAL_FOLDING = slice(0, 5)

_MOMENT_BLUR_PASSES = 2
_SHRINKAGE = np.float32(0.03)  # how much of all regions' moments is added to each region's
_ADDED_VARIANCE = np.float32(0.2)  # as a fraction of the variance between training subjects

# The five measures are far from independent; together they count as about two.
_LIKELIHOOD_WEIGHT = np.float32(0.4)


def bayes_posterior(
    candidates: CandidateRegions, geometry: Array, training_geometry: Array
) -> Array:
    """Return each candidate's probability (n_vertices, n_slots), given the subject's geometry.

    It is in proportion to the spatial prior times the likelihood of the local geometry.
    """
    by_measure = log_likelihood(candidates, geometry, training_geometry)
    evidence = _LIKELIHOOD_WEIGHT * np.einsum("vkc->vk", by_measure)
    log_prior = np.log(candidates.prior.clip(1e-9))
    return softmax(evidence + log_prior, candidates.regions != NO_REGION)


def log_likelihood(
    candidates: CandidateRegions, geometry: Array, training_geometry: Array
) -> Array:
    """Return the log-density of each measure of cortical folding, were a vertex in each candidate.

    The result has the shape (n_vertices, n_slots, 5), and leaves out the constant term.

    The model is a Gaussian for each place and region (Fischl et al. 2004). Its moments are
    pooled over the neighbourhood, and drawn a little towards those of all regions there.
    """
    training = training_geometry[:, :, _CORTICAL_FOLDING]
    n_subjects = training.shape[1]

    # The columns of the moments are the weight, five weighted sums, and five sums of squares.
    ones = np.ones_like(training[:, :, :1])
    powers = np.concatenate([ones, training, training * training], axis=2)
    moments = candidates.votes @ powers / np.float32(n_subjects)
    moments = candidates.blur(moments, _MOMENT_BLUR_PASSES)
    moments += _SHRINKAGE * np.einsum("vkc->vc", moments)[:, None]

    mean, mean_square = np.split(moments[:, :, 1:] / moments[:, :, :1], 2, axis=2)
    variance = np.maximum(mean_square - mean * mean, 0) + _ADDED_VARIANCE

    deviation = geometry[:, None, _CORTICAL_FOLDING] - mean
    return -(deviation**2 / variance + np.log(variance)) / 2
