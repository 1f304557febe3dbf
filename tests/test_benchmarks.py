"""The benchmarks' own scorer, on known answers."""

import ast

import nibabel as nib
import numpy as np
import pytest

from benchmarks import score, volume_score
from nipype_sd.io import write_sphere

from helpers import FREESURFER, ROOT

BRAINS = [score.Brain(folder) for folder in sorted(FREESURFER.glob("sub-0[123]"))]


@pytest.mark.parametrize("name", ["score.py", "volume_score.py", "volume_workers.py"])
def test_it_shares_no_code_with_the_product(name):
    tree = ast.parse((ROOT / "benchmarks" / name).read_text())
    imports = [ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert imports
    assert not [line for line in imports if "nipype_sd" in line or "from ." in line]


def test_the_two_kinds_of_dice():
    truth, given = np.array(["a", "a", "a", "b", ""]), np.array(["a", "a", "b", "b", "b"])
    assert score.overlap(truth, given, np.ones(5)) == pytest.approx((3 / 4, (4 / 5 + 2 / 4) / 2))


def test_true_spheres_align_labels_and_unregistered_ones_do_not():
    truth, start = (
        score.alignment(BRAINS, [brain.surf(name) for brain in BRAINS], "regions")
        for name in ("sphere.truth", "sphere")
    )
    assert min(truth.values()) > 0.9
    assert max(start.values()) < 0.3


def test_a_mirror_image_is_folded_everywhere_and_not_distorted(tmp_path):
    points, faces = score.mesh(BRAINS[0].surf("sphere"))
    found = BRAINS[0].deformation(write_sphere(tmp_path / "a.gii", -points / 3, faces))
    assert found == pytest.approx({"distortion": 0, "shear": 0, "folds": len(faces)}, abs=1e-4)


def test_a_field_is_scored_as_itk_applies_it(tmp_path):
    def saved(name, values):
        nib.Nifti1Image(values.astype("f4"), np.diag([5.0, 5, 5, 1])).to_filename(tmp_path / name)
        return tmp_path / name

    x, field = np.indices((8, 4, 4))[0], np.zeros((8, 4, 4, 1, 3))
    labels = saved("labels.nii", 1 + (x > 3))
    field[..., 0] = -5  # a voxel to the right, as the vectors are in LPS
    found = volume_score.score(saved("field.nii", field), labels, labels, labels)
    wanted = {"Dice": (6 / 7 + 6 / 8) / 2, "deformation": 0, "shear": 0, "folded cells": 0}
    assert found == pytest.approx(wanted, abs=1e-5)
    field[3, ..., 0] -= 7.5  # past its neighbour, which central differences do not show
    folded = volume_score.Field(saved("field.nii", field))
    assert np.linalg.det(folded.slopes(x >= 0)).min() > 0
    assert folded.folded_cells() == 9
