"""Masks as people save them: probabilities, resampled masks, labels and stripped images."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from nipype_sd.io.formats.volumes import read_mask
from nipype_sd.messages import collect_warnings
from nipype_sd.registration.volume import Volume

INDICES = np.indices((32, 32, 32))
RADII = np.linalg.norm(INDICES - 16, axis=0)
BALL = RADII < 12
PROBABILITIES = np.exp(-((RADII / 8) ** 2))


@pytest.fixture
def read(tmp_path):
    """Save values as a mask, and return it as it is read, with the warnings."""

    def run(values, slope=None):
        image = nib.Nifti1Image(values, np.eye(4), dtype=values.dtype)
        if slope:
            image.header.set_slope_inter(slope, 0)
        image.to_filename(tmp_path / "mask.nii")
        with collect_warnings() as warnings:
            return read_mask(tmp_path / "mask.nii", Volume(RADII, np.eye(4))), warnings

    return run


@pytest.mark.parametrize(("full_value", "slope"), [(255, 1 / 255), (255, None), (100, None)])
def test_probabilities_in_bytes_are_cut_at_a_half(read, full_value, slope):
    stored = np.rint(full_value * PROBABILITIES).astype(np.uint8)
    mask, warnings = read(stored, slope)
    assert np.array_equal(mask, stored > full_value / 2)
    assert not warnings


@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("full_value", [1, 2, 100, 255, 1000])
def test_a_resampled_mask_is_cut_at_a_half(read, full_value, order):
    fractions = ndimage.shift(BALL.astype(np.float32), [0.3, 0.45, 0.2], order=order)
    mask, warnings = read(full_value * fractions)
    is_clear = np.abs(fractions - 0.5) > 0.01
    assert np.array_equal(mask[is_clear], fractions[is_clear] > 0.5)
    assert not warnings


@pytest.mark.parametrize("highest", [1, 2, 100, 255, 2035])
def test_every_label_is_inside(read, highest):
    blocks = np.ravel_multi_index(tuple(INDICES // 3), (11, 11, 11))
    labels = BALL * (1 + blocks * 7 % highest)
    labels[16, 16, 16] = highest
    mask, warnings = read(labels.astype(np.int16))
    assert np.array_equal(mask, BALL)
    assert not warnings


def test_a_thin_rim_with_a_label_of_its_own_is_inside(read):
    assert np.array_equal(read(BALL.astype(np.uint8) + (RADII < 11))[0], BALL)


@pytest.mark.parametrize(("peak", "is_in_doubt"), [(140, False), (255, True), (900, False)])
def test_a_stripped_image_is_inside_wherever_it_is_above_zero(read, peak, is_in_doubt):
    noise = np.random.default_rng(0).normal(0, 5, BALL.shape)
    image = BALL * (np.where(RADII < 8, 110, 65) + noise)
    image[16, 16, 16] = peak
    mask, warnings = read(image.astype(np.int16))
    assert np.array_equal(mask, BALL)
    assert bool(warnings) == is_in_doubt
