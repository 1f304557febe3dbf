"""Dense CIFTI files, as nibabel reads them."""

import nibabel as nib
import numpy as np

from nipype_sd.io.formats.cifti import DenseCortex, format_dense
from nipype_sd.io.formats.contents import SHAPE, FileContents, Layer
from nipype_sd.labels import Parcellation


def test_a_hemisphere_with_no_cortical_region_is_written_as_unlabelled():
    table = {"unknown": (0, 0, 0), "lesion": (255, 0, 0)}
    left = Parcellation(np.array([0, 1, 1]), table)
    right = Parcellation(np.array([0, 0, 0]), {"unknown": (0, 0, 0)})
    sides = {"L": FileContents.of_labels(left), "R": FileContents.of_labels(right)}

    image = nib.Cifti2Image.from_bytes(format_dense(DenseCortex(sides, {})))

    assert image.get_fdata().tolist() == [[0, 1, 1, 0, 0, 0]]
    assert image.header.get_axis(0).label[0][1][0] == "lesion"


def test_a_file_is_byte_for_byte_what_nibabel_writes():
    values = np.arange(5, dtype=np.float32)
    contents = FileContents([Layer(values, SHAPE, {"Name": "a < b"})])
    kept = {"L": values > 1, "R": values != 2}

    left = nib.cifti2.BrainModelAxis.from_mask(kept["L"], "CortexLeft")
    right = nib.cifti2.BrainModelAxis.from_mask(kept["R"], "CortexRight")
    matrix = np.array([[2, 3, 4, 0, 1, 3, 4]], np.float32)
    image = nib.Cifti2Image(matrix, (nib.cifti2.ScalarAxis(["a < b"]), left + right))
    image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")

    assert format_dense(DenseCortex({"R": contents, "L": contents}, kept)) == image.to_bytes()
