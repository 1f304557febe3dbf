import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nipype_sd.atlas import build_atlas
from nipype_sd.atlas.average import AtlasSums
from nipype_sd.atlas.build import register_and_sum
from nipype_sd.geometry import Hemisphere
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io.fsaverage import fsaverage
from nipype_sd.operations.example.phantom import random_warp
from nipype_sd.registration import Demons, Target, Warp, extract_features
from nipype_sd.registration.method import Rigid

from helpers import mm

IDENTITY = Warp.from_rotation(np.eye(3))


@pytest.fixture(scope="module")
def features(phantoms):
    return [extract_features(phantom.hemisphere) for phantom in phantoms]


@pytest.fixture(scope="module")
def atlas(features):
    return build_atlas(features, Demons())


def test_mean_and_variance_are_numpys(features):
    target = (
        sum((AtlasSums.from_subject(f, IDENTITY) for f in features), AtlasSums()).atlas().target
    )
    for name in ("sulc", "curv"):
        stack = np.array([f[name] for f in features])
        assert np.allclose(target.mean[name], stack.mean(axis=0), atol=1e-3)
        assert np.allclose(target.variance[name], stack.var(axis=0), atol=1e-3)


def test_a_warp_that_all_subjects_share_is_taken_out(features):
    warp = random_warp(np.random.default_rng(0), size=0.08)
    warp = warp.then(Warp.from_rotation(warp.rotation().T))
    mean = (
        (AtlasSums.from_subject(features[0], warp) + AtlasSums.from_subject(features[0], warp))
        .atlas()
        .target.mean
    )
    assert np.corrcoef(mean["sulc"], features[0]["sulc"])[0, 1] > 0.99


def test_the_mean_warp_to_the_atlas_is_small_beside_any_subjects(features, atlas):
    points = icosphere(4).vertices
    warps = [Demons().register(f, atlas.target) for f in features]
    origins = [warp.inverse()(points) @ warp.rotation().T for warp in warps]
    each = [mm(origin, points).mean() for origin in origins]
    assert mm(np.mean(origins, axis=0), points).mean() < 0.15 * min(each)


def test_rounds_sharpen_the_atlas(features, atlas):
    rigid = build_atlas(features, Demons(), rounds=0)
    assert atlas.target.variance["sulc"].mean() < 0.7 * rigid.target.variance["sulc"].mean()


def test_the_order_of_subjects_changes_nothing(features, atlas):
    other = build_atlas(features[::-1], Demons())
    assert np.array_equal(other.shape, atlas.shape)
    for name, mean in atlas.target.mean.items():
        assert np.array_equal(other.target.mean[name], mean)
        assert np.array_equal(other.target.variance[name], atlas.target.variance[name])


def test_memory_does_not_grow_with_the_cohort(phantoms, features):
    def peak(count):
        subjects = (extract_features(phantoms[0].hemisphere) for _ in range(count))
        tracemalloc.start()
        register_and_sum(subjects, Target(features[1]), Rigid())
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(16) < 1.1 * peak(4)


@pytest.mark.parametrize("hemi", "LR")
def test_a_human_cohort_ends_up_lying_like_fsaverage(hemi):
    reference = fsaverage(hemi)
    sphere = icosphere(6).sphere
    maps = reference.target.mean
    brain = Hemisphere(sphere, maps["sulc"], maps["curv"], reference.shape)
    cohort = []
    for seed in range(4):
        moved = sphere.moved(random_warp(np.random.default_rng(seed), 0.04)(sphere.vertices))
        white = Rotation.random(random_state=seed).apply(brain.white)
        cohort.append(extract_features(replace(brain, sphere=moved, white=white)))
    atlas = build_atlas(cohort, Demons(), rounds=1, reference=reference)
    assert np.corrcoef(atlas.target.mean["sulc"], maps["sulc"])[0, 1] > 0.9
    assert np.linalg.norm(atlas.shape - reference.shape, axis=1).mean() < 2.5


def test_a_cohort_unlike_fsaverage_is_not_turned_to_it(features, atlas):
    other = build_atlas(features, Demons(), reference=fsaverage("L"))
    assert np.array_equal(other.shape, atlas.shape)
