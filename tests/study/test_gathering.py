"""The group level gathers participant jobs' results, to the same files as it makes by itself."""

import shutil
from dataclasses import replace

import pytest

from nipype_sd.io import read_map, write_labels, write_maps
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.operations.apply import run as apply_run
from nipype_sd.operations.batch import register
from nipype_sd.study import Results

from helpers import FREESURFER, command, results, write_subject
from templates import cells, wave

COMMON = ["--measures", "thickness", "--nprocs", 1, "--no-report"]
TO_FSAVERAGE = ["--atlas", "fsaverage", *COMMON]


@pytest.fixture
def work(monkeypatch):
    """How many hemispheres have been registered, and how many have been read for their results."""
    counts = {"registered": 0, "applied": 0}

    def count(module, name, key):
        original = getattr(module, name)

        def counted(*arguments, **keywords):
            counts[key] += 1
            return original(*arguments, **keywords)

        monkeypatch.setattr(module, name, counted)

    count(register, "register_and_judge", "registered")
    count(apply_run, "_OpenSubject", "applied")
    return counts


def run(work, *arguments):
    """Run nipype-sd, and return what it printed, and how many it registered and applied."""
    work.update(registered=0, applied=0)
    done = command("nipype-sd", *arguments)
    return done.stdout + done.stderr, work["registered"], work["applied"]


def copy_cohort(folder, n_subjects):
    for number in range(1, n_subjects + 1):
        shutil.copytree(FREESURFER / f"sub-0{number}", folder / f"sub-0{number}")
    return folder


def assert_same_as_fresh(cohort, output, options, *, only=""):
    """Check that a folder has the files of a group run into an empty one, and what it opens as."""
    fresh = output.with_name("fresh")
    shutil.rmtree(fresh, ignore_errors=True)
    done = command("nipype-sd", cohort, fresh, "group", *options)
    expected = results(fresh)
    found = {name: content for name, content in results(output).items() if ".html" not in name}
    assert [name for name in expected if found.get(name) != expected[name]] == []
    assert {name for name in found if name.startswith(only)} <= expected.keys()
    for table in Results(fresh).tables:
        if not only:
            assert Results(output).table(table).equals(Results(fresh).table(table))
    return done


def test_it_takes_the_current_and_does_the_missing_and_the_stale(tmp_path, work):
    cohort = copy_cohort(tmp_path / "in", 3)
    output = tmp_path / "out"
    run(work, cohort, output, "participant", "--participant-label", "01", "02", *COMMON)
    thickness = cohort / "sub-02/surf/lh.thickness"
    write_maps(thickness, 2 * read_map(thickness))

    printed, registered, applied = run(work, cohort, output, "group", *TO_FSAVERAGE)
    assert "took 1 of the hemispheres as they were, and did 2" in printed
    assert (registered, applied) == (1, 2)
    fresh = assert_same_as_fresh(cohort, output, TO_FSAVERAGE)
    assert "fits the target poorly" in fresh.stderr
    assert set(fresh.stderr.splitlines()) <= set(printed.splitlines())

    # Neither level has anything left to do, although the folder now holds an atlas's file.
    assert "already: 3" in run(work, cohort, output, "group", *TO_FSAVERAGE)[0]
    assert "already: 3" in run(work, cohort, output, "participant", *COMMON)[0]


@pytest.mark.slow
def test_nothing_stale_or_damaged_is_gathered(tmp_path, work):
    cohort = copy_cohort(tmp_path / "in", 6)
    output = tmp_path / "out"
    for share in ("1/2", "2/2"):
        run(work, cohort, output, "participant", "--share", share, *COMMON)

    curv = cohort / "sub-01/surf/lh.curv"
    write_maps(curv, read_map(curv) ** 3)
    next(output.glob("sub-02/anat/*_sphere.surf.gii")).write_text("damaged")
    next(output.glob("logs/sub-03/*_summary.npz")).unlink()
    run(
        work, cohort, output, "participant", "--participant-label", "04", "--smoothness", 2, *COMMON
    )
    (cohort / "sub-05/surf/lh.white").write_text("damaged")

    options = [*TO_FSAVERAGE, "--skip-bad-subjects"]
    printed, registered, applied = run(work, cohort, output, "group", *options)
    assert "took 1 of the hemispheres as they were, and did 4" in printed
    assert (registered, applied) == (3, 4)
    assert_same_as_fresh(cohort, output, options, only="group")


@pytest.mark.slow
def test_it_says_how_to_gather_and_still_builds_an_atlas(tmp_path, work):
    cohort = copy_cohort(tmp_path / "in", 2)
    output = tmp_path / "out"
    run(work, cohort, output, "participant", *COMMON)

    printed, _, _ = run(work, cohort, output, "group", "--rounds", 0, *COMMON)
    assert "instead, give --atlas fsaverage" in printed
    assert "registered to the study atlas" in printed

    printed, registered, _ = run(work, cohort, output, "group", *TO_FSAVERAGE, "--fwhm", 5)
    assert "these differ: FWHM" in printed
    assert registered == 0
    assert_same_as_fresh(cohort, output, [*TO_FSAVERAGE, "--fwhm", 5], only="tpl-fsaverage")


@pytest.mark.slow
def test_it_gathers_to_the_folders_own_atlas_with_its_classifiers(tmp_path, work):
    cohort = copy_cohort(tmp_path / "in", 5)
    (cohort / "sub-05/label/lh.regions.annot").unlink()
    output = tmp_path / "out"
    training = ["--labels", "regions", "--leave-out", 0]
    few = ["--participant-label", "01", "02", "03"]
    run(work, cohort, output, "group", *few, *training, "--rounds", 1, *COMMON)
    run(work, cohort, output, "participant", "--participant-label", "04", "05", *COMMON)
    atlas = shutil.copytree(output / "tpl-study", tmp_path / "atlas")

    printed, registered, _ = run(work, cohort, output, "group", "--atlas", output, *COMMON)
    assert "took 2 of the hemispheres as they were, and did 3" in printed
    assert_same_as_fresh(cohort, output, ["--atlas", atlas, *COMMON], only="group/hemi-L_space")
    regions = Results(output).table("regions", parcellation="regions")
    regions = regions.drop_duplicates("participant_id")
    assert list(regions["labels"]) == ["own"] * 4 + ["predicted"]
    assert (output / "group/hemi-L_regions.tsv").exists()
    assert "already: 5" in run(work, cohort, output, "participant", *COMMON)[0]

    only_unlabelled = ["--participant-label", "05", "--labels", "regions"]
    printed, _, _ = run(work, cohort, output, "group", "--atlas", output, *only_unlabelled, *COMMON)
    assert "took 1 " in printed

    printed, registered, _ = run(
        work, cohort, output, "group", "--atlas", output, *training, *COMMON
    )
    assert "leave --labels out" in printed
    assert registered == 0
    assert_same_as_fresh(
        cohort, output, ["--atlas", atlas, *training, *COMMON], only="group/hemi-L_space"
    )


@pytest.mark.slow
@pytest.mark.usefixtures("templates")
def test_results_of_both_sides_are_gathered_and_redone_together(tmp_path, work):
    cohort = tmp_path / "in"
    for number in (1, 2, 3):
        for hemi, side in (("L", "lh"), ("R", "rh")):
            brain = fsaverage5(hemi)
            own = replace(brain, white=brain.white * (0.9 + number / 20))
            subject = write_subject(cohort / f"sub-{number}", own, side)
            write_maps(subject / f"surf/{side}.thickness", number + wave(brain.sphere.vertices))
            if number == 1:
                write_labels(subject / f"label/{side}.own.annot", cells(brain.sphere.vertices))
    atlas = tmp_path / "atlas"
    training = ["--labels", "own", "--leave-out", 0, "--classifier", "vote", "--rounds", 0]
    run(work, cohort, atlas, "group", "--symmetric", *training, *COMMON)

    output = tmp_path / "out"
    options = ["--atlas", atlas, "--symmetric", "--cifti-output", "--fwhm", 5, *COMMON]
    options += ["--parcellations", "Destrieux2009"]
    run(work, cohort, output, "participant", *options)
    thickness = cohort / "sub-2/surf/rh.thickness"
    write_maps(thickness, 2 * read_map(thickness))

    printed, registered, applied = run(work, cohort, output, "group", *options)
    assert "took 4 of the hemispheres as they were, and did 2" in printed
    assert (registered, applied) == (0, 2)
    assert_same_as_fresh(cohort, output, options)
    assert list(output.glob("group/*asymmetry*.func.gii"))
    assert "already: 6" in run(work, cohort, output, "participant", *options)[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", [["--new-spheres"], ["--method", "dartel"]])
def test_pages_stay_and_the_report_links_to_them(method, tmp_path, work):
    cohort = copy_cohort(tmp_path / "in", 2)
    output = tmp_path / "out"
    options = ["--atlas", "fsaverage", "--nprocs", 1, *method]
    run(work, cohort, output, "participant", *options)
    pages = {path: path.read_bytes() for path in output.glob("sub-*.html")}
    assert len(pages) == 2

    printed, registered, applied = run(work, cohort, output, "group", *options)
    assert "took 2 of the hemispheres as they were, and did 0" in printed
    assert (registered, applied) == (0, 0)
    assert {path: path.read_bytes() for path in pages} == pages
    assert "sub-02.html" in (output / "report.html").read_text()
    assert_same_as_fresh(cohort, output, options)
