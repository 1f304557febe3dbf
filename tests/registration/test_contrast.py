"""Telling two contrasts apart, whatever else differs between the images."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from nipype_sd.io.formats.volumes import read_volume
from nipype_sd.messages import collect_warnings
from nipype_sd.qc.volume_verdict import judge_registration
from nipype_sd.registration.volume import Volume
from nipype_sd.registration.volume.contrast import MIN_CONTRAST_LIKENESS, measure_contrast_likeness
from nipype_sd.registration.volume.start import align_images

from helpers import slow

X, Y, Z = np.mgrid[-1:1:48j, -1:1:48j, -1:1:48j]
RADII = np.sqrt(X**2 + Y**2 + Z**2)
FOLDS = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 2)
LESION = (X - 0.2) ** 2 + Y**2 + Z**2 < 0.25**2

# These are the intensities of fluid, grey matter and white matter.
T1 = (0.2, 0.65, 1)
OTHER_CONTRASTS = {"T2": (1, 0.55, 0.35), "PD": (0.9, 1, 0.8), "FLAIR": (0.15, 1, 0.75)}


def draw_head(intensities, *, has_scalp=True):
    tissues = np.digitize(FOLDS, np.quantile(FOLDS, [0.15, 0.6]))
    values = np.take(intensities, tissues) * (RADII < 0.75)
    if has_scalp:
        values += 1.2 * ((RADII > 0.85) & (RADII < 0.95))
    return Volume(ndimage.gaussian_filter(values, 0.5).astype(np.float32), np.diag([3.0, 3, 3, 1]))


@pytest.mark.parametrize("has_scalp", [False, True])
@pytest.mark.parametrize("contrast", OTHER_CONTRASTS)
def test_another_contrast_is_unlike_a_t1(contrast, has_scalp):
    other = draw_head(OTHER_CONTRASTS[contrast], has_scalp=has_scalp)
    t1 = draw_head(T1, has_scalp=has_scalp)
    assert measure_contrast_likeness(other, t1) < MIN_CONTRAST_LIKENESS


@pytest.mark.parametrize(
    "change",
    [
        lambda values: 500 * values * np.exp(0.8 * X - Z**2),
        lambda values: values**0.4,
        lambda values: values**2.5,
        lambda values: np.where(LESION, 2, values),
        lambda values: np.where(LESION, 0, values),
        lambda values: values * (RADII < 0.8),
    ],
    ids=["bias field", "low gamma", "high gamma", "bright lesion", "cavity", "stripped"],
)
def test_a_changed_t1_is_like_a_t1(change):
    t1 = draw_head(T1)
    assert measure_contrast_likeness(replace(t1, values=change(t1.values)), t1) > 0.4


@pytest.mark.parametrize("brightness", [0, 1])
def test_an_empty_or_even_image_cannot_be_judged(brightness):
    even = draw_head([brightness] * 3, has_scalp=False)
    assert np.isnan(measure_contrast_likeness(even, draw_head(T1)))


@pytest.mark.parametrize("metric", ["lcc", slow("ssd")])
def test_a_start_that_succeeds_between_two_contrasts_warns_of_them(metric):
    flair = draw_head((0.1, 1, 0.85), has_scalp=False)
    with collect_warnings() as warnings:
        align_images(flair, draw_head((0.1, 0.8, 1), has_scalp=False), metric)
    assert len(warnings) == 1
    assert "different contrasts" in warnings[0]


def test_a_cohorts_verdict_names_another_contrast_that_fits_well_enough():
    t1 = draw_head((0.1, 0.7, 1), has_scalp=False)
    flair = draw_head((0.1, 1, 0.8), has_scalp=False)
    verdict = judge_registration(flair, t1, t1.space.points())
    assert verdict.quality["r_image"] > 0.75
    assert "another contrast" in verdict.warnings["poor fit"]


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["lcc", "ssd"])
def test_a_real_head_in_two_contrasts_gets_the_warning(real_data, metric):
    folder = real_data / "others/contrasts"
    with collect_warnings() as warnings:
        align_images(read_volume(folder / "PD.nii.gz"), read_volume(folder / "T1w.nii.gz"), metric)
    assert any("different contrasts" in warning for warning in warnings)
