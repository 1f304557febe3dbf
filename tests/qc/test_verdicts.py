"""Every registration gets a verdict, the same from each way of running it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_sd.geometry import Sphere
from nipype_sd.interfaces import Register, SpectralMatch, SphericalDemons, SurfaceDartel
from nipype_sd.io import find_subject, write_maps
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.operations.example.phantom import make_phantom

from helpers import FREESURFER, in_process, patch, ridged, sdtool, slow, turned, write_subject

HUMAN = fsaverage5("L")
CASES = {
    "sound": turned(HUMAN, 1),
    "other size": replace(HUMAN, white=HUMAN.white / 2),
    "poor fit": make_phantom(1).hemisphere,
}


def registration_table(folder):
    return pd.read_csv(next(folder.glob("group/*registration.tsv")), sep="\t")


@pytest.mark.parametrize("verdict", [slow(name) if name == "sound" else name for name in CASES])
def test_commands_and_interfaces_agree(verdict, tmp_path, capsys, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = write_subject(tmp_path / "in/a", CASES[verdict])
    printed = sdtool(capsys, "register", folder, "fsaverage", "--hemi", "L", "-o", "reg")
    assert printed.out.endswith(f": {verdict}\n")
    warnings = [
        line.removeprefix("sdtool: ") for line in printed.err.splitlines() if "warning" in line
    ]
    assert len(warnings) == (verdict != "sound")

    for _ in ("a first run", "one that is up to date"):
        lines = in_process(capsys, "in", "out", "participant").splitlines()
        assert [line.removeprefix("nipype-sd: ") for line in lines if "warning" in line] == warnings

    files = find_subject(folder, "L")
    parts = {name: getattr(files, name) for name in ("sphere", "sulc", "curv", "white")}
    caplog.clear()
    sidecar = SphericalDemons(hemi="L", atlas="fsaverage", **parts).run().outputs.quality
    assert [text for text in caplog.messages if "warning" in text] == warnings
    assert (
        f"sulc correlation {json.loads(Path(sidecar).read_text())['Quality']['r_sulc']:.3f}"
        in printed.out
    )
    for other in (
        SurfaceDartel(hemi="L", atlas="fsaverage", **parts),
        SpectralMatch(hemi="L", atlas="fsaverage", white=files.white, sulc=files.sulc),
    ):
        assert json.loads(Path(other.run().outputs.quality).read_text())["Verdict"] == verdict
    caplog.clear()
    Register(
        in_surf=files.sphere, in_sulc=files.sulc, in_smoothwm=files.white, target="fsaverage"
    ).run()
    assert ("warning" in caplog.text) == (verdict != "sound")


def test_two_unlike_subjects_do_not_pass_by_each_being_half_of_the_atlas(tmp_path, capsys):
    write_subject(tmp_path / "in/a", make_phantom(1).hemisphere)
    write_subject(tmp_path / "in/b", replace(HUMAN, white=0.85 * HUMAN.white))
    assert "2 in doubt: sub-a, sub-b" in in_process(
        capsys, tmp_path / "in", tmp_path / "out", "group"
    )
    table = registration_table(tmp_path / "out")
    assert table.r_sulc.min() > 0.7
    assert list(table.verdict) == ["poor fit"] * 2
    assert (tmp_path / "out/report.html").read_text().count("<td>poor fit</td>") == 2


@pytest.mark.slow
def test_a_fault_that_all_share_is_caught(small_cohort, tmp_path, capsys):
    for seed, path in enumerate(sorted(small_cohort.glob("*/surf/lh.sulc"))):
        write_maps(path, np.random.default_rng(seed).normal(size=2562))
    assert "4 in doubt" in in_process(
        capsys, small_cohort, tmp_path / "out", "group", "--no-report"
    )


def test_the_sound_example_gets_no_warning(group_output):
    assert "warning" not in group_output[1].stderr
    assert set(registration_table(group_output[0]).verdict) == {"sound"}


def test_a_symmetric_shape_is_called_ambiguous(tmp_path, capsys):
    pair = [write_subject(tmp_path / str(k), turned(ridged(8, asymmetry=0), k)) for k in (0, 1)]
    printed = sdtool(capsys, "register", *pair, "--hemi", "L", "-o", tmp_path / "reg")
    assert "warning" in printed.err
    assert printed.out.endswith("ambiguous\n")


def test_the_fit_is_taken_inside_the_mask(tmp_path, capsys):
    keep = patch(HUMAN.sphere.vertices, 0.4, 0)
    folder = write_subject(tmp_path / "a", replace(HUMAN, sulc=np.where(keep, 1, -3) * HUMAN.sulc))
    write_maps(folder / "surf/lh.part", 1.0 * keep)
    options = "--hemi", "L", "--mask", "part", "-o", tmp_path / "reg"
    printed = sdtool(capsys, "register", folder, "fsaverage", *options)
    assert float(printed.out.split()[2].rstrip(",")) > 0.99
    assert "warning" not in printed.err


@pytest.mark.parametrize("flip", [1, -1])
def test_match_tells_a_mirror_image_in_files_that_name_no_side(tmp_path, capsys, flip):
    for name, number, x in (("a", 1, flip), ("b", 2, 1)):
        points, faces = nib.freesurfer.read_geometry(FREESURFER / f"sub-0{number}/surf/lh.white")
        nib.freesurfer.write_geometry(tmp_path / name, points * [x, 1, 1], faces)
    printed = sdtool(capsys, "match", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "c")
    assert ("mirror image" in printed.err) == ("warning" in printed.err) == (flip < 0)


def test_an_interface_names_a_mirror_image_as_the_cause(tmp_path, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = find_subject(write_subject(tmp_path / "a", fsaverage5("R")), "L")
    SphericalDemons(hemi="L", atlas="fsaverage", sphere=files.sphere, white=files.white).run()
    assert "left/right mix-up" in caplog.text


def test_one_brain_under_two_names_is_named(small_cohort, tmp_path, capsys):
    shutil.copytree(small_cohort / "sub-01", small_cohort / "copy")
    shutil.copytree(small_cohort / "sub-03", small_cohort / "sub-03_run-2")
    brain = find_subject(small_cohort / "sub-02", "L").read()
    order = np.random.default_rng(0).permutation(len(brain.sulc))
    mesh = Sphere.from_mesh(brain.sphere.vertices[order], np.argsort(order)[brain.sphere.faces])
    noise = np.random.default_rng(1).normal(0, 0.1 * brain.curv.std(), len(order))
    maps = {"sulc": brain.sulc[order], "curv": brain.curv[order] + noise}
    write_subject(
        small_cohort / "again",
        turned(replace(brain, sphere=mesh, white=brain.white[order], **maps), 0),
    )
    printed = in_process(capsys, small_cohort, tmp_path / "out", "group", "--no-report")
    pairs = [line.split()[2:5:2] for line in printed.splitlines() if "same brain" in line]
    assert sorted(pairs) == [["sub-01", "sub-copy"], ["sub-02", "sub-again"]]
