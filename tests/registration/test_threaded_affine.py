"""The number of threads changes no bit of a moved point."""

import numpy as np
import pytest

from nipype_sd.geometry import use_threads
from nipype_sd.registration.volume.lattice import apply_affine


@pytest.mark.parametrize("n_points", range(25_700, 25_716, 3))
def test_an_affine_map_does_not_depend_on_where_threads_would_split_the_points(n_points):
    random = np.random.default_rng(n_points)
    matrix = random.normal(size=(4, 4))
    points = random.normal(scale=50, size=(n_points, 3))
    with use_threads(3):
        threaded = apply_affine(matrix, points)
    assert np.array_equal(threaded, apply_affine(matrix, points))
