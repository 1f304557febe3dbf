from dataclasses import replace

import numpy as np
import pytest

from nipype_sd.atlas.average import AtlasSums
from nipype_sd.errors import InputError
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.operations.example.phantom import make_phantom, random_warp
from nipype_sd.registration import Demons, Target, Warp, extract_features

from helpers import mm


@pytest.fixture(scope="module")
def pair():
    """A hemisphere under a known warp, and as it was."""
    fixed = make_phantom(1, level=5).hemisphere
    moved = random_warp(np.random.default_rng(0), size=0.05)(fixed.sphere.vertices)
    return replace(fixed, sphere=fixed.sphere.moved(moved)), fixed


def register(moving, fixed, **weights):
    warp = Demons(weights=weights).register(
        extract_features(moving), Target(extract_features(fixed))
    )
    return warp(moving.sphere.vertices)


def lesioned(subject, inside, seed):
    random = np.random.default_rng(seed)
    shifted = subject.sphere.locate(np.roll(subject.sphere.vertices, 1 + seed, axis=1))
    wrong = 3 * shifted.interpolate(subject.sulc) + random.normal(size=len(inside))
    return replace(
        subject,
        sulc=np.where(inside, wrong, subject.sulc),
        curv=np.where(inside, wrong, subject.curv),
    )


def test_a_users_own_maps_alone_can_drive_the_warp(pair):
    waves = np.sin(9 * pair[1].sphere.vertices @ np.random.default_rng(0).normal(size=(3, 3)))
    moving, fixed = (replace(subject, maps={"myelin": waves}) for subject in pair)
    assert mm(register(moving, fixed, sulc=0, curv=0, shape=0), fixed.sphere.vertices).mean() < 1


def test_a_weight_sets_how_far_a_map_is_followed(pair):
    fixed = pair[1]
    waves = [np.sin(8 * (fixed.sphere.vertices + shift)) for shift in (0.04, 0)]
    moving, fixed = (replace(fixed, maps={"myelin": wave}) for wave in waves)
    moves = [
        mm(register(moving, fixed, myelin=w), fixed.sphere.vertices).mean() for w in (0, 1, 30)
    ]
    assert moves[0] < 0.1 < moves[1] < moves[2] / 2


def test_a_feature_that_the_target_lacks_is_named(pair):
    with pytest.raises(InputError, match="target has no feature myelin"):
        register(replace(pair[0], maps={"myelin": pair[0].sulc}), pair[1])


@pytest.mark.parametrize("side", [0, 1], ids=["moving", "fixed"])
def test_what_is_masked_has_no_say(pair, side):
    inside = pair[1].sphere.vertices[:, 2] > 0.75
    truth = pair[1].sphere.vertices

    def result(seed, mask):
        subjects = list(pair)
        subjects[side] = replace(lesioned(pair[side], inside, seed), mask=mask)
        return register(*subjects)

    masked = result(0, ~inside)
    assert mm(masked, result(1, ~inside)).max() < 0.01
    assert mm(masked, truth)[~inside].mean() < 1
    assert mm(result(0, None), result(1, None)).max() > 0.3


def test_the_atlas_averages_only_unmasked_subjects(aligned):
    z = icosphere(6).vertices[:, 2]
    first, second = (
        extract_features(replace(subject, mask=subject.sphere.vertices[:, 2] < top))
        for (subject, _), top in zip(aligned, (0.3, 0.8), strict=False)
    )
    identity = Warp.from_rotation(np.eye(3))
    mean = (
        (AtlasSums.from_subject(first, identity) + AtlasSums.from_subject(second, identity))
        .atlas()
        .target.mean
    )
    one = (z > 0.45) & (z < 0.65)
    both = z < 0.15
    assert np.allclose(mean["sulc"][one], second["sulc"][one], atol=1e-3)
    assert np.allclose(mean["sulc"][both], (first["sulc"] + second["sulc"])[both] / 2, atol=1e-3)
    assert mean["mask"][z > 0.9].max() == 0
    assert mean["mask"][one].min() == pytest.approx(1)
