import multiprocessing
import platform
import shutil
import traceback
from concurrent.futures import wait

import numpy as np
import pytest

from nipype_sd.cli import app, sdtool
from nipype_sd.io.checks import SubjectCheck
from nipype_sd.io.formats import freesurfer
from nipype_sd.plugins import local

from helpers import BIDS, FREESURFER, command, results


def test_all_problems_are_listed_at_once_before_any_work(small_cohort, tmp_path):
    (small_cohort / "sub-01/surf/lh.sphere").write_bytes(b"")
    (small_cohort / "sub-01/surf/lh.white").write_text("not a surface")
    (small_cohort / "sub-02/surf/lh.curv").write_bytes(freesurfer.format_map(np.arange(9)))
    (small_cohort / "sub-03/label/lh.regions.annot").write_bytes(b"")
    (small_cohort / "sub-04/surf/lh.sulc").write_bytes(freesurfer.format_map(np.ones(2562)))
    arguments = small_cohort, tmp_path / "out", "group", "--labels", "regions"
    message = command("nipype-sd", *arguments, ok=False).stderr
    for expected in (
        "6 problems",
        "Leaving out 10 of the 4 labelled subjects leaves nobody to train on",
        "sub-01/surf/lh.sphere: ",
        "sub-01/surf/lh.white: it is not a FreeSurfer triangle surface",
        "sub-02/surf/lh.curv: has 9 vertices, but",
        "sub-03/label/lh.regions.annot: it holds less than",
        "sub-04/surf/lh.sulc: is the same at every vertex",
    ):
        assert expected in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("group --labels aparc", "Give --labels one of: regions."),
        ("group --participant-label 01 99", "no reconstruction of participant '99'"),
        ("group --hemi R", "has no hemisphere R"),
        ("group --leave-out 3", "--leave-out needs --labels"),
        ("group --atlas fsaverage --rounds 3", "--rounds is for building an atlas"),
        ("group --smoothness nan", "smoothness must be from"),
        ("group --nprocs 1 --omp-nthreads 2", "is more than the 1 that --nprocs allows"),
        ("group --mem-gb 0.1", "too little"),
        ("group --mem-gb nan", "no amount"),
        ("group --hcp-mesh 32k", "a layout that --hcp-mesh is not for"),
        ("group --share 1/2", "is for the participant level"),
        ("group --participant-label 1", "If '01' is meant"),
        ("group --measures myelin", "sub-01/surf/lh.myelin: is missing"),
        ("group --features myelin", "sub-01/surf/lh.myelin: is missing"),
        ("group --features sulc=-1", "weight of sulc must be 0 or more"),
        ("group --mask cortex", "sub-01/label/lh.cortex.label: is missing"),
        ("group --exclude lesion", "Check --exclude"),
        ("group --areas V1", "Check --areas"),
        ("group --fwhm 5", "--fwhm needs --measures"),
        ("group --use-registration sphere.reg", "sub-13/surf/lh.sphere.reg: is missing"),
        ("group --use-registration sphere --rounds 0", "which --use-registration skips"),
        ("participant --features thickness", "was built without thickness"),
        ("participant --strict-cv", "is for the group level"),
        ("participant --atlas nowhere.npz", "nowhere.npz: is missing"),
        ("participant --labels regions", "carries no classifier for 'regions'"),
    ],
)
def test_a_bad_option_is_explained(tmp_path, capsys, arguments, expected):
    assert app.main([str(FREESURFER), str(tmp_path / "out"), *arguments.split()]) == 1
    assert expected in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_input_and_other_datasets_are_not_written_to(small_cohort, tmp_path, capsys):
    (tmp_path / "other").mkdir()
    shutil.copy(BIDS / "dataset_description.json", tmp_path / "other")
    before = results(tmp_path)
    for output, expected in (
        (small_cohort, "would mix with the input"),
        (small_cohort / "sub-01/surf", "would mix with the input"),
        (tmp_path / "other", "a dataset that nipype_sd did not write"),
        (tmp_path / "other/dataset_description.json", "is a file"),
    ):
        assert app.main([str(small_cohort), str(output), "group"]) == 1
        assert expected in capsys.readouterr().err
    assert (
        app.main([str(small_cohort), str(tmp_path / "o"), "group", "-w", str(small_cohort / "w")])
        == 1
    )
    assert "is inside the input" in capsys.readouterr().err
    subject = small_cohort / "sub-01"
    for name in ("surf/lh.sphere", "label/lh.regions.annot"):
        arguments = [subject, "fsaverage", "--hemi", "L", "-o", subject / name]
        assert sdtool.main(["register", *map(str, arguments)]) == 1
        assert "is one of the inputs" in capsys.readouterr().err
    assert results(tmp_path) == before


def test_an_atlas_of_the_other_hemisphere_is_refused(group_output, tmp_path, capsys):
    atlas = group_output[0] / "tpl-study/tpl-study_hemi-L_atlas.npz"
    arguments = [BIDS / "derivatives/surfaces/sub-01", atlas, "--hemi", "R", "-o", tmp_path / "a"]
    assert sdtool.main(["register", *map(str, arguments)]) == 1
    assert "is an atlas of hemisphere L, not R" in capsys.readouterr().err


@pytest.mark.parametrize("nprocs", ["1", "2"])
def test_a_file_that_fails_during_the_run_is_named(
    small_cohort, tmp_path, monkeypatch, capsys, nprocs
):
    monkeypatch.setattr("nipype_sd.study.screening.check_subject", lambda *_: SubjectCheck())
    (small_cohort / "sub-02/surf/lh.curv").write_text("spoilt since the check")
    assert app.main([str(small_cohort), str(tmp_path / "out"), "group", "--nprocs", nprocs]) == 1
    assert "sub-02/surf/lh.curv: it is not a FreeSurfer" in capsys.readouterr().err


def test_a_dead_worker_ends_the_run(small_cohort, tmp_path, monkeypatch, capsys):
    def kill_the_workers_then_wait(futures, **options):
        for worker in multiprocessing.active_children():
            worker.kill()
        return wait(futures, **options)

    monkeypatch.setattr(local, "wait", kill_the_workers_then_wait)
    assert app.main([str(small_cohort), str(tmp_path / "out"), "group", "--nprocs", "2"]) == 1
    assert "A worker was killed" in capsys.readouterr().err


def test_an_unexpected_exception_says_which_versions_were_in_use(tmp_path, monkeypatch):
    monkeypatch.setattr("nipype_sd.study.run.plan_hemispheres", lambda *_: [][0])
    with pytest.raises(IndexError) as caught:
        app.main([str(FREESURFER), str(tmp_path), "group"])
    printed = "".join(traceback.format_exception(caught.value))
    assert f"python {platform.python_version()}" in printed
    assert f"numpy {np.__version__}" in printed
