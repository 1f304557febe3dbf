"""A batch's sums take little room in the work folder, and lose no bit there."""

import numpy as np
import pytest

from nipype_sd.atlas.volume.sums import VolumeSums
from nipype_sd.operations.template.work_files import BatchSums, read_all_sums, write_sums


@pytest.mark.parametrize(("value", "n_bytes"), [(2**31 - 1, 4), (2**31, 8), (-(2**31) - 1, 8)])
def test_stored_sums_add_up_exactly_beyond_32_bits(tmp_path, value, n_bytes):
    total = np.array([0, value], np.int64)
    path = write_sums(tmp_path / "sums.npz", BatchSums(VolumeSums(1, {"weight": total}), [], []))

    with np.load(path) as arrays:
        assert arrays["weight"].itemsize == n_bytes
    assert read_all_sums([path] * 3).sums.totals["weight"].tolist() == [0, 3 * value]
