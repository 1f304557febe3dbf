"""Dense CIFTI files, as nibabel reads them."""

import nibabel as nib
import numpy as np

from nipype_sd.io.formats.cifti import DenseCortex, format_dense
from nipype_sd.io.formats.contents import FileContents
from nipype_sd.labels import Parcellation


def test_a_hemisphere_with_no_cortical_region_is_written_as_unlabelled():
    table = {"unknown": (0, 0, 0), "lesion": (255, 0, 0)}
    left = Parcellation(np.array([0, 1, 1]), table)
    right = Parcellation(np.array([0, 0, 0]), {"unknown": (0, 0, 0)})
    sides = {"L": FileContents.of_labels(left), "R": FileContents.of_labels(right)}

    image = nib.Cifti2Image.from_bytes(format_dense(DenseCortex(sides, {})))

    assert image.get_fdata().tolist() == [[0, 1, 1, 0, 0, 0]]
    assert image.header.get_axis(0).label[0][1][0] == "lesion"
