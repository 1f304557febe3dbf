"""What a file's name says."""

from pathlib import Path

import pytest

from nipype_sd.io.names import name_for_other_hemi


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("lh.white", "rh.white"),
        ("100307.L.white.native.surf.gii", "100307.R.white.native.surf.gii"),
        ("sub-01_hemi-L_white.surf.gii", "sub-01_hemi-R_white.surf.gii"),
        ("sub-01_hemi-left_wm.surf.gii", "sub-01_hemi-right_wm.surf.gii"),
        ("sub-01_hemi-Left_wm.surf.gii", "sub-01_hemi-Right_wm.surf.gii"),
    ],
)
def test_the_other_hemispheres_file_is_spelled_in_the_same_way(left, right):
    assert name_for_other_hemi(Path(left)) == Path(right)
    assert name_for_other_hemi(Path(right)) == Path(left)
