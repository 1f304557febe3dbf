"""A stored template of volumes must go on opening with the values that it was written with."""

from pathlib import Path

import numpy as np

from nipype_sd.io.stored.volume_template import read_template_identity, read_volume_template
from nipype_sd.operations.template.register import choose_method

VERSION_1 = Path(__file__).with_name("v1_volume_template.npz")


def test_version_1_opens_whole():
    i, j, k = np.indices((6, 7, 5))
    mask = (i + j + k) % 4 > 0

    template = read_volume_template(VERSION_1)
    np.testing.assert_array_equal(template.mask, mask, strict=True)
    np.testing.assert_array_equal(template.mean, mask * (i + 8 * j + 64 * k) / 512)
    np.testing.assert_array_equal(template.variance, j / 64)
    assert template.affine.tolist() == [[2, 0, 0, -6], [0, 2, 0, -8], [0, 0, 2, -4], [0, 0, 0, 1]]
    assert template.subjects == 3


def test_version_1_keeps_its_settings_and_the_hash_that_classifiers_know_it_by():
    identity = read_template_identity(VERSION_1)
    assert identity.name == "studyvol"
    assert identity.content_hash.startswith("289681ad37f27b585119dc9ab0360dca")

    method = choose_method(VERSION_1)
    assert (method.metric, method.smoothness) == ("ssd", 2)
