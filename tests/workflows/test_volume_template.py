"""Building a template of phantoms and registering them to it, judged in the written files."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from nipype_sd.atlas.volume.shape import fit_rigid, rms_length
from nipype_sd.errors import InputError
from nipype_sd.interfaces.volume_template import (
    AverageVolumes,
    ExportVolumeTemplate,
    RegisterToTemplate,
)
from nipype_sd.io.formats.tables import read_table
from nipype_sd.io.formats.volumes import write_volume
from nipype_sd.io.stored.volume_template import read_volume_template
from nipype_sd.io.volume_subject import VolumeSubjectFiles
from nipype_sd.operations.example.volume_phantom import make_volume_phantom, to_common_space
from nipype_sd.registration.volume import VolumeDemons
from nipype_sd.registration.volume.grid import VoxelGrid
from nipype_sd.registration.volume.jacobian import least_jacobian
from nipype_sd.registration.volume.lattice import apply_affine, make_affine
from nipype_sd.workflows.batches import use_batch_size
from nipype_sd.workflows.builder import WorkflowBuilder
from nipype_sd.workflows.volume_cohort import VolumeCohort
from nipype_sd.workflows.volume_coregistration import add_template_rounds, add_volume_coregistration

pytestmark = pytest.mark.slow

VOXEL_SIZE = 4.0
DEGREES = [(0, 0, 0), (35, 0, 0), (-30, 0, 15), (0, 0, 180), (0, 10, 0)]
POSES = [
    make_affine(Rotation.from_rotvec(degrees, degrees=True).as_matrix(), [40 * i, -25 * i, 0])
    for i, degrees in enumerate(DEGREES)
]
SHORT = 4  # the subject whose scan ends short
OUTLIER = 5  # the subject whose header has its voxels ten times too large


def read(path):
    return np.asarray(nib.load(path).dataobj)


def read_places(path):
    image = nib.load(path)
    grid = VoxelGrid(image.shape[:3], image.affine)
    return grid.points() + np.float32(read(path).reshape(-1, 3) * [-1, -1, 1]), grid


def run(folder, subjects, n_rounds, *, register, metric="lcc"):
    method = VolumeDemons(metric=metric)
    builder = WorkflowBuilder("template_wf")
    cohort = VolumeCohort.from_subjects(subjects)
    if register:
        ports = add_volume_coregistration(builder, cohort, n_rounds, method)
    else:
        ports = add_template_rounds(builder, "template", cohort, n_rounds, method).ports
    builder.workflow.base_dir = str(folder)
    results = {node.name: node.result for node in builder.workflow.run().nodes}
    outputs = {
        name: getattr(results[port.node.name].outputs, port.field) for name, port in ports.items()
    }
    return SimpleNamespace(**outputs, warnings=results["template_finish"].runtime.warnings)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    subjects = []
    volumes = []
    for i, pose in enumerate([*POSES, np.diag([10, 10, 10, 1])]):
        image = make_volume_phantom(i + 1, VOXEL_SIZE).image
        volumes.append(np.count_nonzero(image.values))
        bias_field = np.exp(0.003 * image.space.points()[:, i % 3]).reshape(image.space.shape)
        values = np.float32(image.values * bias_field * 10.0**i)
        affine = pose @ image.affine
        if i == SHORT:
            values = values[:, :, 13:]
            affine = affine @ make_affine(np.eye(3), [0, 0, 13])
        path = write_volume(folder / f"sub-{i}_T1w.nii.gz", values, affine)
        subjects.append(VolumeSubjectFiles(participant=str(i), image=path))
    return SimpleNamespace(subjects=subjects, mean_voxels=np.mean(volumes[:OUTLIER]))


@pytest.fixture(scope="module")
def group(cohort, tmp_path_factory):
    return run(tmp_path_factory.mktemp("group"), cohort.subjects, None, register=True)


def to_truth(subject, places):
    return to_common_space(subject + 1, apply_affine(np.linalg.inv(POSES[subject]), places))


def test_the_template_has_the_cohorts_size_pose_and_shape(cohort, group):
    template = read_volume_template(group.template)
    np.testing.assert_array_equal(template.affine[:3, :3], VOXEL_SIZE * np.eye(3))
    assert template.mask.sum() == pytest.approx(cohort.mean_voxels, rel=0.02)
    assert np.count_nonzero(template.mean) == template.mask.sum()
    assert template.mask.size < 5 * template.mask.sum()

    points = template.grid.points()[template.mask.ravel()]
    shapes = []
    turns = []
    for field in group.field[:OUTLIER]:
        places = read_places(field)[0][template.mask.ravel()]
        rigid = fit_rigid(points, places)
        shapes.append(apply_affine(np.linalg.inv(rigid), places))
        turns.append(rigid[:3, :3])
    assert rms_length(np.mean(shapes, axis=0) - points) < 0.15 * VOXEL_SIZE
    assert np.degrees(Rotation.from_matrix(np.delete(turns, 3, axis=0)).mean().magnitude()) < 2


def test_the_warps_find_the_true_correspondence_and_fold_nothing(group):
    in_brain = read_volume_template(group.template).mask.ravel()
    truths = [to_truth(i, read_places(group.field[i])[0][in_brain]) for i in range(SHORT)]
    for truth in truths:
        assert rms_length(truth - np.mean(truths, axis=0)) < 0.4 * VOXEL_SIZE
    for field in [*group.field, *group.inverse_field]:
        assert least_jacobian(*read_places(field)).min() > 0


def test_the_outlier_is_left_out_and_named_and_the_rounds_settle(cohort, group):
    (warning,) = group.warnings
    assert warning.startswith(f"{cohort.subjects[OUTLIER].image}: is left out of the template")
    assert json.loads(Path(group.quality[OUTLIER]).read_text())["Verdict"] == "other size"

    rows = read_table(group.rounds_table)
    assert len(rows) == len(group.round_templates)
    assert {int(row["subjects"]) for row in rows} == {OUTLIER}
    for column in ("r_image", "sharpness"):
        assert float(rows[-1][column]) > float(rows[0][column])


def test_a_scan_that_ends_short_is_registered_as_well_as_the_rest(group):
    record = json.loads(Path(group.quality[SHORT]).read_text())
    assert "poor fit" not in record["Verdict"]
    assert record["Quality"]["r_image"] > 0.8


def test_order_names_and_batches_change_no_bit(cohort, group, tmp_path):
    subjects = []
    for i, subject in enumerate(cohort.subjects[::-1]):
        copy = shutil.copy(subject.image, tmp_path / f"scan{i}.nii.gz")
        subjects.append(replace(subject, participant=f"x{i}", image=copy))
    with use_batch_size(6):
        other = run(tmp_path, subjects, None, register=False)
    assert Path(other.template).read_bytes() == Path(group.template).read_bytes()
    assert Path(other.rounds_table).read_bytes() == Path(group.rounds_table).read_bytes()


def test_simpleitk_gives_our_warped_image_and_jacobian(cohort, group):
    warp = sitk.DisplacementFieldTransform(sitk.ReadImage(group.field[1], sitk.sitkVectorFloat64))
    ours = sitk.ReadImage(group.warped[1])
    theirs = sitk.Resample(sitk.ReadImage(cohort.subjects[1].image), ours, warp)
    values = sitk.GetArrayFromImage(ours)
    np.testing.assert_allclose(sitk.GetArrayFromImage(theirs), values, atol=0.002 * values.max())

    # The Jacobian adds up to the subject's own volume.
    mask = read_volume_template(group.template).mask
    n_voxels = np.count_nonzero(read(cohort.subjects[1].image))
    assert np.exp(read(group.log_jacobian[1])[mask]).sum() == pytest.approx(n_voxels, rel=0.03)


def test_a_later_registration_gives_nearly_the_groups_warp(cohort, group, tmp_path):
    register = RegisterToTemplate(image=cohort.subjects[2].image, template=group.template)
    field = register.run(cwd=tmp_path).outputs.field
    in_brain = read_volume_template(group.template).mask.ravel()
    gap = read_places(field)[0] - read_places(group.field[2])[0]
    assert rms_length(gap[in_brain]) < 0.25 * VOXEL_SIZE


@pytest.mark.parametrize(
    ("n_subjects", "n_rounds", "metric", "warning"),
    [
        (1, 1, "lcc", "one brain alone"),
        (2, 0, "lcc", "affine fits alone"),
        (2, None, "lcc", None),
        (2, None, "ssd", None),
    ],
)
def test_the_smallest_jobs_give_a_template_of_the_right_size(
    cohort, tmp_path, n_subjects, n_rounds, metric, warning
):
    subjects = cohort.subjects[:n_subjects]
    result = run(tmp_path, subjects, n_rounds, register=True, metric=metric)
    n_voxels = np.mean([np.count_nonzero(read(subject.image)) for subject in subjects])
    assert read_volume_template(result.template).mask.sum() == pytest.approx(n_voxels, rel=0.02)
    assert [warning in text for text in result.warnings] == ([True] if warning else [])


def test_two_unrelated_images_are_not_averaged(cohort, tmp_path):
    image = make_volume_phantom(2, VOXEL_SIZE).image
    noise = (image.values > 0) * np.random.default_rng(0).uniform(20, 100, image.values.shape)
    path = write_volume(tmp_path / "noise.nii.gz", np.float32(noise), image.affine)
    subjects = [cohort.subjects[0], VolumeSubjectFiles(participant="noise", image=path)]
    result = run(tmp_path, subjects, 0, register=False)
    assert read_volume_template(result.template).subjects == 1
    assert "is left out of the template" in result.warnings[0]


def test_average_volumes_scales_each_image_and_ignores_a_lesion(tmp_path):
    image = make_volume_phantom(1, VOXEL_SIZE).image
    values = np.float32(image.values)
    lesion = np.zeros(values.shape, np.uint8)
    lesion[24:28, 24:28, 22:26] = 1
    plain = write_volume(tmp_path / "plain.nii.gz", values, image.affine)
    hurt = write_volume(tmp_path / "hurt.nii.gz", 8 * values * (1 - lesion), image.affine)
    exclude = write_volume(tmp_path / "lesion.nii.gz", lesion, image.affine)

    outputs = AverageVolumes(image=[plain, hurt], exclude=["", exclude]).run(cwd=tmp_path).outputs
    in_brain = read(outputs.mask) > 0
    assert np.corrcoef(read(outputs.mean)[in_brain], values[in_brain])[0, 1] > 0.9999
    assert read(outputs.variance).max() < 1e-3

    moved = write_volume(tmp_path / "moved.nii.gz", values, POSES[1] @ image.affine)
    with pytest.raises(InputError, match=r"moved\.nii\.gz: is not on the grid of"):
        AverageVolumes(image=[plain, moved]).run(cwd=tmp_path)


# These are the questions that sMRIPrep and niworkflows put to the client, which gets no network.
TEMPLATEFLOW_QUERIES = """
import socket
def refuse(*args, **kwargs):
    raise SystemExit("The client tried to use the network.")
socket.socket.connect = socket.getaddrinfo = refuse

from templateflow import api
assert "studyvol" in api.templates()
assert "studyvol" not in api.templates(suffix="sphere")
assert api.TF_LAYOUT.get_cohorts(template="studyvol") == []
assert api.TF_LAYOUT.get_resolutions(template="studyvol") == [1]
assert api.get_metadata("studyvol")["Name"]
assert not api.get("studyvol", desc=None, suffix="T2w", resolution=[1])
specs = {"atlas": None, "cohort": None, "resolution": [1]}
print(api.get("studyvol", desc=None, suffix="T1w", **specs).name)
print(api.get("studyvol", desc="brain", suffix="T1w", **specs).name)
print(api.get("studyvol", desc="brain", suffix="mask", **specs).name)
"""


def test_templateflow_finds_one_file_for_each_query(group, tmp_path):
    folder = tmp_path / "tpl-studyvol"
    folder.mkdir()
    ExportVolumeTemplate(template=group.template).run(cwd=folder)
    environment = os.environ | {"TEMPLATEFLOW_HOME": str(tmp_path), "TEMPLATEFLOW_AUTOUPDATE": "0"}
    done = subprocess.run(
        [sys.executable, "-c", TEMPLATEFLOW_QUERIES],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    endings = ("T1w", "desc-brain_T1w", "desc-brain_mask")
    assert done.stdout.split() == [f"tpl-studyvol_res-1_{ending}.nii.gz" for ending in endings]
