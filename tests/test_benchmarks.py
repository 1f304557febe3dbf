"""The benchmarks' own scorer, on known answers."""

import ast

import numpy as np
import pytest

from benchmarks import score
from nipype_sd.io import write_sphere

from helpers import FREESURFER, ROOT

BRAINS = [score.Brain(folder) for folder in sorted(FREESURFER.glob("sub-0[123]"))]


def test_it_shares_no_code_with_the_product():
    tree = ast.parse((ROOT / "benchmarks/score.py").read_text())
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
