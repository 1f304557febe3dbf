"""The start: right inside any mask, on the features in use, and honest when it cannot know."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nipype_sd.atlas import build_atlas
from nipype_sd.geometry import Hemisphere, Surface
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io.fsaverage import fsaverage, fsaverage5
from nipype_sd.operations.example.phantom import make_phantom
from nipype_sd.registration import Dartel, Demons, Spectral, Target, extract_features
from nipype_sd.registration.start.choice import find_start

from helpers import directions, mm, patch, ridged, slow, turned


def error(method, moving, target, truth, inside=slice(None)):
    places = method.register(extract_features(moving), target)(moving.sphere.vertices)
    return mm(places, truth)[inside].mean()


@pytest.mark.parametrize("method", [Demons(), Dartel()], ids=lambda m: m.name)
@pytest.mark.parametrize("seed", range(4))
def test_a_fifth_of_the_surface_is_enough_whatever_lies_outside_it(phantoms, aligned, method, seed):
    brain = turned(phantoms[0].hemisphere, seed)
    keep = patch(phantoms[0].truth, 0.2, seed)
    decoy = brain.sphere.locate(np.roll(brain.sphere.vertices, 1, axis=1)).interpolate(brain.sulc)
    moving = replace(brain, sulc=np.where(keep, brain.sulc, 5 * decoy), mask=keep)
    target = Target(extract_features(aligned[1][0]))
    assert error(method, moving, target, phantoms[0].truth, keep) < 6


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_spectral_matching_starts_inside_the_mask_too(seed):
    brain = fsaverage5("L")
    keep = patch(brain.sphere.vertices, 0.25, seed)
    found = Spectral().match(Surface.of(replace(turned(brain, seed), mask=keep)), Surface.of(brain))
    assert mm(found.pull(brain.sphere.vertices), brain.sphere.vertices)[keep].mean() < 3


def test_the_atlass_seed_is_found_inside_the_masks(phantoms):
    masks = [p.truth[:, 1] < -0.5 for p in phantoms[:3]]
    brains = [replace(p.hemisphere, mask=keep) for p, keep in zip(phantoms, masks, strict=False)]
    features = [extract_features(brain) for brain in brains]
    target = build_atlas(features, Demons(), rounds=1).target
    turns = [
        Rotation.align_vectors(Demons().register(own, target)(b.sphere.vertices)[k], p.truth[k])[0]
        for own, b, p, k in zip(features, brains, phantoms, masks, strict=False)
    ]
    assert max(np.degrees((turn * turns[0].inv()).magnitude()) for turn in turns) < 4


@pytest.mark.parametrize("method", [Demons, Dartel])
def test_a_feature_that_is_switched_off_does_not_turn_the_sphere(phantoms, method):
    brain = replace(phantoms[0].hemisphere, maps={"myelin": phantoms[0].thickness})
    misleading = brain.sphere.locate(np.roll(brain.sphere.vertices, 1, axis=1)).interpolate
    moving = replace(brain, sulc=misleading(brain.sulc))
    alone = method(weights={"sulc": 0, "curv": 0, "shape": 0})
    assert error(alone, moving, Target(extract_features(brain)), brain.sphere.vertices) < 0.5


@pytest.mark.parametrize("ridges", [6, 8, 12, 16])
def test_regular_ridges_do_not_slip(ridges):
    fixed = ridged(ridges)
    for seed in range(2):
        target = Target(extract_features(fixed))
        assert error(Demons(), turned(fixed, seed), target, fixed.sphere.vertices) < 2


def test_a_plain_answer_takes_no_trial_and_a_symmetric_shape_has_no_lead(phantoms):
    plain, target = (extract_features(p.hemisphere) for p in phantoms[:2])
    assert find_start(plain, Target(target), Demons()).lead == np.inf
    symmetric = extract_features(ridged(8, asymmetry=0))
    assert find_start(symmetric, Target(symmetric), Demons()).lead < 0.02


@pytest.mark.parametrize(
    ("method", "most"), [(Demons(), 2), (Dartel(), 3)], ids=["demons", "dartel"]
)
def test_a_sphere_that_spreads_the_lobes_differently(method, most):
    brain = fsaverage5("L")
    moved = directions(brain.sphere.vertices + np.array([-0.3, 0.1, 0]))
    moving = turned(replace(brain, sphere=brain.sphere.moved(moved)), 0)
    assert mm(moved, brain.sphere.vertices).mean() > 20
    assert error(method, moving, fsaverage("L").target, brain.sphere.vertices) < most


def test_scattered_gaps_and_a_far_origin_do_not_matter(aligned):
    phantom = make_phantom(1, level=5)
    random = np.random.default_rng(0)
    brain = phantom.hemisphere
    fixed = aligned[1][0]
    moving = replace(brain, mask=random.random(len(brain.sulc)) > 0.003, white=brain.white + 900)
    target = Target(extract_features(replace(fixed, white=fixed.white - 900)))
    assert error(Demons(), moving, target, phantom.truth) < 5


def test_a_white_surface_that_mirrors_its_sphere_is_refused():
    sphere = icosphere(3).sphere
    with pytest.raises(ValueError, match="mirror image"):
        extract_features(Hemisphere(sphere, *sphere.vertices.T[:2], sphere.vertices * [-1, 2, 3]))
