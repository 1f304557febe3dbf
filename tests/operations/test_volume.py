import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from nibabel.processing import resample_from_to
from nibabel.streamlines import Tractogram
from PIL import Image
from scipy.spatial.transform import Rotation

from benchmarks.volume_itk import by_simpleitk
from benchmarks.volume_score import Field
from benchmarks.volumes import make_phantom
from nipype_sd.cli import sdtool
from nipype_sd.io.formats.bundles import BundleFile
from nipype_sd.io.formats.volumes import read_tensors
from nipype_sd.registration.volume.tensors import to_matrices

from helpers import FREESURFER, ROOT, as_process, synthetic_head

LIA = [-1, 0, 0], [0, 0, -1], [0, 1, 0]


def save_lines(path, lines, **data):
    path.parent.mkdir(exist_ok=True, parents=True)
    nib.streamlines.save(Tractogram(lines, affine_to_rasmm=np.eye(4), **data), str(path))


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Two subjects. The moving one has an oblique grid of other voxels, in another order."""
    root, phantom = tmp_path_factory.mktemp("volumes"), make_phantom(synthetic_head(), count=12)
    oblique = np.eye(4)
    oblique[:3, :3] = Rotation.from_rotvec([0.2, 0.1, 0]).as_matrix() @ [
        [0, 0, -2.4],
        [1.7, 0, 0],
        [0, 2, 0],
    ]
    oblique[:3, 3] = oblique[:3, :3] @ [-35, -25, -22]
    for k, (name, image) in enumerate((("a", phantom.moving), ("b", phantom.fixed))):
        (root / name).mkdir()
        t1 = nib.Nifti1Image(image.values, image.affine)
        t1 = t1 if k else resample_from_to(t1, ((70, 50, 44), oblique), order=1)
        nib.save(t1, root / name / "t1.nii.gz")
        labels = np.digitize(t1.get_fdata(), [30, 85]).astype(np.int16) * 1001
        nib.save(nib.Nifti1Image(labels, t1.affine), root / name / "labels.nii.gz")
        lines = [pair[k].points for pair in phantom.used]
        save_lines(root / name / f"sub-{name}_one.tck", lines[:3])
        save_lines(
            root / name / "two.trk", lines[3:], data_per_point={"fa": [p[:, :1] for p in lines[3:]]}
        )
    return root


def run(capsys, *words, ok=True):
    assert (sdtool.main(["register-volume", *map(str, words)]) == 0) == ok
    return "".join(capsys.readouterr())


def test_everything_is_written_and_itk_agrees(cohort, tmp_path, capsys):
    a, b, out = cohort / "a", cohort / "b", tmp_path / "out"
    save_lines(tmp_path / "long.trk", [np.array([[0.0, 0, 0], [0, 0, 500]])])
    bundles = [
        "--moving-bundles",
        *a.glob("*.t??"),
        tmp_path / "long.trk",
        "--fixed-bundles",
        *b.glob("*.t??"),
    ]
    labels = ["--apply-labels", a / "labels.nii.gz", "--fixed-labels", b / "labels.nii.gz"]
    printed = run(capsys, a / "t1.nii.gz", b / "t1.nii.gz", "-o", out, *bundles, *labels)
    assert "long.trk: has no partner called long" in printed
    checks = by_simpleitk(out, a / "t1.nii.gz")
    assert [Field(path).folded_cells() for path in out.glob("*warp.nii.gz")] == [0, 0]
    assert checks["there and back, voxels"] < 0.1
    assert checks["ITK's warped differs by"] < 1e-3
    fixed, carried = (nib.load(folder / "labels.nii.gz") for folder in (b, out))
    assert np.allclose(carried.affine, fixed.affine)
    agreement = [
        (labels.get_fdata() == fixed.get_fdata())[fixed.get_fdata() > 0].mean()
        for labels in (carried, resample_from_to(nib.load(a / "labels.nii.gz"), fixed, order=0))
    ]
    assert 1 - agreement[0] < 0.7 * (1 - agreement[1])
    field = sitk.DisplacementFieldTransform(
        sitk.ReadImage(out / "warp.nii.gz", sitk.sitkVectorFloat64)
    )
    own, grid = (sitk.ReadImage(folder / "labels.nii.gz") for folder in (a, b))
    by_itk = sitk.GetArrayFromImage(sitk.Resample(own, grid, field, sitk.sitkNearestNeighbor)).T
    assert (by_itk == carried.get_fdata()).mean() > 0.9999
    assert nib.load(out / "jacobian.nii.gz").get_fdata().min() > 0
    warped, wanted = (nib.streamlines.load(folder / "two.trk") for folder in (out, b))
    assert (
        np.linalg.norm(warped.streamlines.get_data() - wanted.streamlines.get_data(), axis=1).mean()
        < 1.5
    )
    assert "fa" in warped.tractogram.data_per_point
    assert nib.streamlines.load(out / "long.trk").streamlines[0][1, 2] > 400
    table = pd.read_csv(out / "errors.tsv", sep="\t").set_index("measure")
    assert list(table.structure["fibre_error"]) == ["one", "two"]
    assert ((table.registered < table.affine) == (table.index != "dice")).all()
    assert Image.open(out / "picture.png").size == (1200, 4 * 428)


def test_mgz_gives_what_nifti_gives(cohort, tmp_path, capsys):
    image = nib.load(cohort / "a/t1.nii.gz")
    nib.save(nib.MGHImage(image.get_fdata(dtype=np.float32), image.affine), tmp_path / "a.mgz")
    for name, path in (("mgz", tmp_path / "a.mgz"), ("nii", cohort / "a/t1.nii.gz")):
        run(capsys, path, cohort / "b/t1.nii.gz", "-o", tmp_path / name)
    first, second = (
        nib.load(tmp_path / name / "warp.nii.gz").get_fdata() for name in ("mgz", "nii")
    )
    assert np.abs(first - second).mean() < 0.05


def test_surfaces_and_tables_are_point_sets_too(tmp_path, capsys):
    points, faces = nib.freesurfer.read_geometry(FREESURFER / "sub-01/surf/lh.white")
    for side, shift in (("a", [9, 0, 0]), ("b", [0, 0, 0])):
        (tmp_path / side).mkdir()
        info = {
            "head": [2, 0, 20],
            "valid": "1",
            "filename": "x",
            "volume": [9, 9, 9],
            "voxelsize": [1, 1, 1],
        }
        info |= dict(zip(("xras", "yras", "zras", "cras"), [*LIA, shift], strict=True))
        nib.freesurfer.write_geometry(tmp_path / side / "lh.white", points, faces, volume_info=info)
        np.savetxt(
            tmp_path / side / "sulcus.csv",
            points[:40] + shift,
            delimiter=",",
            header="x,y,z",
            comments="",
        )
    sides = ["--moving-bundles", *tmp_path.glob("a/*"), "--fixed-bundles", *tmp_path.glob("b/*")]
    run(capsys, *sides, "-o", tmp_path / "out")
    for name in ("lh.white", "sulcus.csv"):
        ours, wanted = (
            BundleFile.read(tmp_path / side / name).bundle.points for side in ("out", "b")
        )
        assert np.abs(ours - wanted).mean() < 0.2


def test_each_tools_tensors_are_understood(tmp_path):
    turn = Rotation.from_rotvec([0.3, 0.5, 0.2]).as_matrix()
    world, affine = turn @ np.diag([1.7, 0.4, 0.3]) @ turn.T, np.diag([1.0, 1, 1, 1])[[1, 2, 0, 3]]
    along = affine[:3, :3].T @ world @ affine[:3, :3]
    mirrored = along * np.outer([-1, 1, 1], [-1, 1, 1])
    stored = {
        "NIfTI": along[np.tril_indices(3)][None],
        "FSL": mirrored[np.triu_indices(3)],
        "MRtrix": world[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]],
    }
    for tool, values in stored.items():
        values = np.broadcast_to(values, (4, 4, 4, *values.shape))
        nib.save(nib.Nifti1Image(values, affine), tmp_path / "t.nii")
        image, layout = read_tensors(tmp_path / "t.nii")
        assert layout.tool == tool
        assert np.allclose(to_matrices(image.values[1, 1, 1]), world, atol=1e-5)
        assert np.allclose(layout.stored(image), values, atol=1e-5)


@pytest.mark.slow
def test_tensors_turn_with_the_head(tmp_path, capsys):
    head = synthetic_head()
    values = head.values[..., None] * np.float32([3, 0.5, 1, 0, 0.2, 0.7]) / 1e5
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec([0, 0, 0.5]).as_matrix()
    for name, image in (("a", replace(head, affine=turn @ head.affine)), ("b", head)):
        nib.save(nib.Nifti1Image(values[:, :, :, None], image.affine), tmp_path / f"{name}.nii")
    words = tmp_path / "a.nii", tmp_path / "b.nii", "-o", tmp_path / "out"
    assert "or --tensors" in run(capsys, *words, ok=False)
    run(capsys, *words, "--tensors")
    warped = nib.load(tmp_path / "out/warped.nii.gz").get_fdata()[:, :, :, 0]
    assert np.abs(warped - values).sum() < 0.05 * values.sum()


def test_bad_input_is_named_before_any_work(cohort, tmp_path, capsys):
    good, out = cohort / "b/t1.nii.gz", tmp_path / "out"
    image = nib.load(good)
    nib.save(nib.concat_images([image, image]), tmp_path / "4d.nii")
    nib.save(
        nib.Nifti1Image(image.dataobj, image.affine + 900 * np.eye(4, k=3)), tmp_path / "far.nii"
    )
    (tmp_path / "cut.nii.gz").write_bytes(good.read_bytes()[:9000])
    content = (cohort / "a/two.trk").read_bytes()
    (tmp_path / "two.trk").write_bytes(content[:440] + bytes(64) + content[504:])
    (tmp_path / "cut.trk").write_bytes(content[:1100])
    save_lines(tmp_path / "away/two.trk", [np.full((3, 3), 800.0)])
    fixed = ["--fixed-bundles", cohort / "b/two.trk"]
    for words, expected in (
        ([tmp_path / "4d.nii", good], "4d.nii: is a 4D image of 2 volumes"),
        ([tmp_path / "far.nii", good], "does not overlap"),
        ([tmp_path / "cut.nii.gz", good], "cut.nii.gz: it is cut short"),
        ([good], "Give both"),
        ([good, good, "--gamma", "nan"], "gamma must be from"),
        (
            [good, good, "--moving-bundles", tmp_path / "two.trk", *fixed],
            "has no voxel-to-RAS affine",
        ),
        ([good, good, "--moving-bundles", tmp_path / "cut.trk"], "cut.trk: it is not a whole"),
        (
            [good, good, "--moving-bundles", tmp_path / "away/two.trk", *fixed],
            "lies wholly outside",
        ),
        (
            [good, good, "--moving-bundles", cohort / "a/sub-a_one.tck", *fixed],
            "has no moving bundle",
        ),
    ):
        assert expected in run(capsys, *words, "-o", out, ok=False)
        assert not out.exists()
    words = good, good, "--moving-bundles", cohort / "a/two.trk", "-o", cohort / "a"
    assert "would be written over" in run(capsys, *words, ok=False)
    run(capsys, tmp_path / "far.nii", good, "-o", out, "--ignore-position")
    assert np.abs(nib.load(out / "warped.nii.gz").get_fdata() - image.get_fdata()).mean() < 1


@pytest.mark.slow
def test_the_cohort_script(cohort, tmp_path):
    shutil.copytree(cohort, tmp_path / "in")
    shutil.copytree(cohort / "b", tmp_path / "in/c d")
    as_process("python", ROOT / "workflows/register_volumes.py", "in", "b", "out", cwd=tmp_path)
    table = (
        pd.read_csv(tmp_path / "out/errors.tsv", sep="\t")
        .set_index(["measure", "participant_id"])
        .sort_index()
    )
    assert table.registered["dice"].to_dict() == pytest.approx({"a": 0.93, "c d": 1}, abs=0.05)
    assert table.registered["fibre_error", "a"].max() < 0.5
    assert {"warped.nii.gz", "two.trk", "picture.png"} < {
        p.name for p in tmp_path.glob("out/c d/*")
    }
