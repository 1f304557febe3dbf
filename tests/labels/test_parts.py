from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.stats import norm

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.geometry.mesh import edges
from nipype_sd.labels.candidates import NO_REGION, CandidateRegions
from nipype_sd.labels.corrector import Corrector
from nipype_sd.labels.evidence import log_likelihood
from nipype_sd.labels.field import apply_markov_field, interpolate_probabilities
from nipype_sd.labels.islands import remove_islands

from helpers import random_directions

GRID = icosphere(5)
COUNT = len(GRID.vertices)


def dense(regions, values, width):
    out = np.zeros((len(regions), width + 1))
    np.put_along_axis(
        out, np.where(regions == NO_REGION, width, regions).astype(int), values, axis=1
    )
    return out[:, :-1]


@pytest.fixture(scope="module")
def ballots():
    return np.random.default_rng(0).choice(3, (COUNT, 2, 8), p=[0.7, 0.25, 0.05]).astype(np.uint32)


def test_candidates_hold_each_regions_share_likeliest_first(ballots):
    candidates = CandidateRegions.from_ballots(ballots)
    assert np.allclose(
        dense(candidates.regions, candidates.prior, 3), np.eye(3)[ballots].mean((1, 2))
    )
    assert (np.diff(candidates.prior, axis=1) <= 0).all()


def test_blurring_and_interpolating_candidates_match_doing_so_for_all_regions(ballots):
    candidates = CandidateRegions.from_ballots(ballots)
    full = dense(candidates.regions, candidates.prior, 3)
    blurred = dense(candidates.regions, candidates.blur(candidates.prior, 1), 3)
    assert np.allclose(blurred, GRID.blur(full, 1) * (full > 0), atol=1e-6)
    location = GRID.sphere.locate(random_directions(500))
    regions, shares = interpolate_probabilities(location, candidates.regions, candidates.prior)
    assert np.allclose(dense(regions, shares, 3), location.interpolate(full), atol=1e-4)


def test_the_likelihood_is_a_gaussian_of_the_examples():
    values = np.array([0.0, 1.0, 5.0], np.float32)
    examples = np.broadcast_to(values[:, None], (COUNT, 3, 8))
    candidates = CandidateRegions.from_ballots(np.zeros((COUNT, 3, 8), np.uint32))
    found = log_likelihood(candidates, np.full((COUNT, 8), 3, np.float32), examples)
    expected = norm(values.mean(), np.sqrt(values.var() + 0.2)).logpdf(3) + np.log(2 * np.pi) / 2
    assert np.allclose(found[:, 0], expected, atol=1e-4)


def test_the_field_overrules_weak_specks_and_keeps_strong_evidence():
    north = GRID.vertices[:, 2] > 0
    belief = np.where(north, 0.8, 0.2)
    belief[::97] = np.where(north, 0.4, 0.6)[::97]
    regions = np.tile(np.array([0, 1], np.uint32), (COUNT, 1))
    shares = np.column_stack([belief, 1 - belief]).astype(np.float32)
    decided = apply_markov_field(GRID.sphere.faces, regions, shares)[:, 0] > 0.5
    inland = np.abs(GRID.vertices[:, 2]) > 0.05
    assert np.array_equal(decided[inland], north[inland])


def test_an_island_goes_to_the_region_round_it():
    z = GRID.vertices[:, 2]
    clean = (z > 0).astype(np.uint32)
    spotted = np.where(z > 0.9, 0, clean).astype(np.uint32)
    links = edges(GRID.sphere.faces)
    assert np.array_equal(remove_islands(spotted, links, np.array([1, 1])), clean)
    assert np.array_equal(remove_islands(spotted, links, np.array([2, 1])), spotted)


def test_the_correctors_gradient_matches_finite_differences():
    random = np.random.default_rng(0)
    model = Corrector(*(random.normal(size=shape) for shape in ((3, 4), 4, 4, 3)))
    cues = random.normal(size=(20, 3, 3))
    truth = np.eye(3)[random.integers(2, size=20)]
    is_candidate = np.column_stack([np.ones((20, 2), bool), random.random(20) < 0.5])

    def loss(network):
        likelihood = (network.probabilities(cues, is_candidate) * truth).sum(axis=1)
        return -np.log(likelihood).mean()

    gradients = model._gradients(cues, is_candidate, truth)
    for name, weights in asdict(model).items():
        direction = random.normal(size=weights.shape)
        nudged = replace(model, **{name: weights + 1e-6 * direction})
        numeric = (loss(nudged) - loss(model)) / 1e-6
        assert numeric == pytest.approx(np.vdot(gradients[name], direction), abs=2e-3)


def test_the_corrector_learns_a_rule_that_is_not_linear():
    cues = np.random.default_rng(0).normal(5, 2, (6000, 3, 2)).astype(np.float32)
    best = np.abs(cues[:, :, 0] - 5).argmin(axis=1)
    is_candidate = np.ones((6000, 3), bool)
    model = Corrector.fit(
        cues[:5000], is_candidate[:5000], np.eye(3, dtype=np.float32)[best[:5000]]
    )
    chosen = model.probabilities(cues[5000:], is_candidate[5000:]).argmax(axis=1)
    assert (chosen == best[5000:]).mean() > 0.95
