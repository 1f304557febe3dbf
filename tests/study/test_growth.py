"""Work grows in step with the cohort. It is counted in function calls, and never timed."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from nipype_sd.io import find_subjects
from nipype_sd.io.layouts.cohort import find_scans
from nipype_sd.io.layouts.hcp import find_hcp_scans
from nipype_sd.io.stored.dataset import describe_output_folder
from nipype_sd.qc.identity import find_duplicate_brains
from nipype_sd.study import Results, plan_study, provenance

from helpers import FREESURFER, touch

LAYOUTS = {
    "freesurfer": ["P{0}/surf/lh.white", "P{0}/label/lh.aparc.annot"],
    "bids": ["sub-{0}/anat/sub-{0}_hemi-L_white.surf.gii"],
    "cat12": ["surf/lh.central.P{0}.gii", "label/lh.aparc.P{0}.annot"],
    "hcp": ["P{0}/MNINonLinear/Native/P{0}.L.sphere.native.surf.gii"],
}


def count_calls(function):
    n_calls = 0

    def count(frame, event, argument):
        nonlocal n_calls
        n_calls += 1

    earlier = sys.getprofile()
    sys.setprofile(count)
    try:
        function()
    finally:
        sys.setprofile(earlier)
    return n_calls


def assert_linear(prepare, size=15):
    """`prepare` takes a cohort's size, and returns the function to count."""
    prepare(2)()  # This fills any caches.
    counts = [count_calls(prepare(n * size)) for n in (1, 2, 3)]
    first_step, second_step = np.diff(counts)
    assert second_step < 1.02 * first_step


@pytest.mark.parametrize("layout", LAYOUTS)
def test_finding(layout, tmp_path):
    def prepare(size):
        root = tmp_path / f"{size:03}"
        for number in range(100, 100 + size):
            touch(root, *(name.format(number) for name in LAYOUTS[layout]))
        return lambda: find_subjects(root, "L", labels="aparc", measures=["absent"])

    assert_linear(prepare)


def test_finding_hcp_visits_that_share_a_templates_name(tmp_path):
    def prepare(size):
        root = tmp_path / f"{size:03}"
        for number in range(100, 100 + size):
            touch(root, *(f"P{number}{end}.long.base/MNINonLinear/x" for end in ("", "_V1")))
        return lambda: find_hcp_scans(root, "native")

    assert_linear(prepare)


def test_a_shared_folders_index_knows_dots_and_letter_case(tmp_path):
    names = ["central.a.b.gii", "central.b.gii", "x.y.a.b.annot", "depth.b.GII", "DEPTH.a.b.gii"]
    touch(tmp_path / "surf", *(f"lh.{name}" for name in names))
    dotted, plain = find_scans(tmp_path)
    assert list(dotted.parcellations("L")) == ["x.y"]
    assert plain.map("L", "depth").name == "lh.depth.b.GII"
    assert dotted.map("L", "depth").name == "lh.depth.a.b"


def test_provenance(tmp_path, monkeypatch):
    (plan,) = plan_study(FREESURFER, tmp_path, "participant", participant_label="01").jobs
    monkeypatch.setattr(provenance, "_list_last_outputs", lambda *_: [])
    monkeypatch.setattr(provenance, "file_hash", str)

    def prepare(size):
        subjects = [replace(plan.subjects[0], participant=f"{size}n{i}") for i in range(size)]
        plans = [replace(plan, subjects=subjects, hashes=[plan.hashes[0]] * size)]

        def record_and_check():
            provenance.record_finished("participant", plans, [])
            assert not provenance.drop_finished_subjects(plans)

        return record_and_check

    assert_linear(prepare, size=40)


@pytest.mark.parametrize("space", [None, "fsaverage"])
def test_every_subjects_sphere_in_a_folder_of_version_1(space, tmp_path, monkeypatch):
    monkeypatch.setattr("nipype_sd.io.stored.results.read_surface", str)

    def prepare(size):
        folder = tmp_path / f"{size:03}"
        describe_output_folder(folder)
        names = [f"sub-{number}" for number in range(100, 100 + size)]
        for name in names:
            stem = f"{name}/anat/{name}_hemi-L_space-fsaverage"
            touch(folder, f"{stem}_desc-demons_sphere.surf.gii", f"{stem}_thickness.shape.gii")
            (folder / f"{stem}_desc-demons_sphere.json").write_text('{"Quality": {}}')
        results = Results(folder)
        return lambda: [results.sphere(name, space=space) for name in names]

    assert_linear(prepare)


def test_copies_of_one_brain_give_a_pair_each():
    brains = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 3)))[0].T
    signatures = brains[np.arange(2400) % 3]
    pairs = list(find_duplicate_brains(signatures, range(2400)))
    assert sorted(pairs) == sorted((second % 3, second) for second in range(3, 2400))
