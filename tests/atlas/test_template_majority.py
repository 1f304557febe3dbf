"""The template is of the kind of image that most of the cohort is."""

from dataclasses import replace

import numpy as np
import pytest

from nipype_sd.atlas.volume.brain import Brain
from nipype_sd.atlas.volume.first_guess import choose_first_brains, guess_for_majority
from nipype_sd.atlas.volume.fitting import fit_to_draft
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.example.volume_phantom import make_volume_phantom
from nipype_sd.operations.template.progress import warn_of_left_out_brains
from nipype_sd.registration.volume import VolumeDemons


def invert_contrast(image):
    return replace(image, values=(image.values > 0) * (1.3 * image.values.max() - image.values))


def blank_hemisphere(image):
    is_left = image.space.points()[:, 0].reshape(image.values.shape) < 0
    return replace(image, values=image.values * is_left)


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [invert_contrast, blank_hemisphere])
def test_a_minority_is_left_out_even_if_the_first_brains_are_all_of_it(spoil):
    images = [make_volume_phantom(number, 4).image for number in range(1, 10)]
    summaries = [Brain.from_scan(image).summarise() for image in images]
    minority = choose_first_brains(summaries)
    for i in minority:
        images[i] = spoil(images[i])
    brains = [Brain.from_scan(image) for image in images]

    draft = guess_for_majority(summaries, brains.__getitem__)
    is_sound = [fit_to_draft(brain, draft, None, VolumeDemons()).is_sound for brain in brains]
    assert is_sound == [i not in minority for i in range(len(brains))]

    reordered = guess_for_majority(summaries[::-1], brains[::-1].__getitem__)
    np.testing.assert_array_equal(reordered.mean, draft.mean)


@pytest.mark.parametrize(("n_averaged", "is_warned"), [(2, True), (3, False)])
def test_a_template_that_is_of_no_majority_is_warned_of(n_averaged, is_warned):
    with collect_warnings() as warnings:
        warn_of_left_out_brains(["a.nii", "b.nii"], n_averaged)
    assert any("does not stand for this cohort" in text for text in warnings) == is_warned
