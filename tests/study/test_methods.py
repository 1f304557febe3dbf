"""The other methods, through the same commands."""

import shutil

import numpy as np
import pandas as pd
import pytest

from nipype_sd.cli import sdtool
from nipype_sd.geometry import Sphere
from nipype_sd.interfaces import SpectralMatch, SurfaceDartel
from nipype_sd.io import read_surface, write_sphere

from helpers import FREESURFER, directions, folded, in_process, load_sphere, mm, results, slow

OPTIONS = ["--labels", "regions", "--leave-out", 2, "--measures", "thickness", "--nprocs", 1]
ONE, TWO = (FREESURFER / f"sub-0{n}/surf" for n in "12")


def tool(*words):
    return sdtool.main(list(map(str, words)))


def misplacement(on_second):
    truths = [load_sphere(folder / "lh.sphere.truth")[0] for folder in (ONE, TWO)]
    return mm(on_second.interpolate(truths[1]), truths[0]).mean()


@pytest.mark.parametrize("method", [slow("dartel"), "spectral"])
def test_the_whole_group_job(small_cohort, group_output, tmp_path, capsys, method):
    if method == "spectral":
        for name in ("sphere", "sulc", "curv"):
            for path in small_cohort.glob(f"*/surf/lh.{name}"):
                path.write_text("never read") if name == "sphere" else path.unlink()
    out = tmp_path / "out"
    in_process(capsys, small_cohort, out, "group", *OPTIONS, "--method", method)
    table = pd.read_csv(out / "group/hemi-L_seg-regions_desc-cv_subjects.tsv", sep="\t")
    assert table.dice.min() > 0.9
    first, second = (
        load_sphere(p) for p in sorted(out.glob(f"sub-0[12]/anat/*{method}_sphere.surf.gii"))
    )
    assert folded(*first) == folded(*second) == 0
    assert misplacement(Sphere.from_mesh(*second).locate(directions(first[0]))) < 5  # from 13
    cited = {"dartel": "Yotter", "spectral": "Lombaert"}
    assert [name in (out / "report.html").read_text() for name in cited.values()] == [
        m == method for m in cited
    ]
    assert tool("compare", group_output[0], out, "-o", tmp_path / "comparison") == 0

    expected = results(out / "sub-01", f"*{method}*")
    shutil.rmtree(out / "sub-01")
    in_process(
        capsys, small_cohort, out, "participant", "--participant-label", "01", "--method", method
    )
    assert results(out / "sub-01", f"*{method}*") == expected
    if method == "spectral":
        atlas = Sphere.from_mesh(*load_sphere(out / "tpl-study/tpl-study_hemi-L_sphere.surf.gii"))
        shape = load_sphere(out / "tpl-study/tpl-study_hemi-L_desc-mean_white.surf.gii")[0]
        placed = load_sphere(next(out.glob("sub-01/anat/*spectral_white.surf.gii")))[0]
        assert np.allclose(placed, atlas.locate(directions(first[0])).interpolate(shape), atol=0.01)


def test_spectral_matching_refuses_a_cohort_with_a_hole(small_cohort, tmp_path, capsys):
    for path in small_cohort.glob("*/surf/lh.sphere"):
        path.unlink()
    arguments = small_cohort, tmp_path / "out", "group"
    vertices, faces = read_surface(ONE / "lh.white")
    write_sphere(small_cohort / "sub-01/surf/lh.white", vertices, faces[1:])
    assert "it has 1 hole" in in_process(capsys, *arguments, "--method", "spectral", ok=False)


@pytest.mark.parametrize("method", ["dartel", "spectral"])
def test_sdtool_register(tmp_path, method):
    assert (
        tool(
            "register",
            ONE.parent,
            TWO.parent,
            "--hemi",
            "L",
            "--method",
            method,
            "-o",
            tmp_path / "a",
        )
        == 0
    )
    fixed = Sphere.from_mesh(*load_sphere(TWO / "lh.sphere"))
    assert misplacement(fixed.locate(directions(load_sphere(tmp_path / "a")[0]))) < 4


def test_the_interfaces_give_what_sdtool_gives(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    whites = ONE / "lh.white", TWO / "lh.white"
    assert tool("match", *whites, "-o", "there.surf.gii", "--inverse", "back") == 0
    assert capsys.readouterr().out == ""
    matched = SpectralMatch(white=whites[0], fixed_white=whites[1]).run().outputs.matched_surface
    assert np.array_equal(load_sphere(matched)[0], load_sphere("there.surf.gii")[0])
    assert np.array_equal(load_sphere("back")[1], load_sphere(whites[1])[1])
    assert tool("match", *whites, "-o", whites[0]) == 1

    tool("register", ONE.parent, "fsaverage", "--hemi", "L", "--method", "dartel", "-o", "a")
    files = {part: ONE / f"lh.{part}" for part in ("sphere", "white", "sulc", "curv")}
    sphere = SurfaceDartel(hemi="L", atlas="fsaverage", **files).run().outputs.registered_sphere
    assert np.array_equal(load_sphere(sphere)[0], load_sphere("a")[0])
