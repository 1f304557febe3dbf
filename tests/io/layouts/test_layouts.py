import shutil

import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.io import (
    find_subject,
    find_subjects,
    read_labels,
    write_labels,
    write_maps,
    write_sphere,
)
from nipype_sd.io.formats.text import parse_participants
from nipype_sd.io.layouts.cohort import find_scans
from nipype_sd.labels import Parcellation
from nipype_sd.labels.parcellation import is_cortex
from nipype_sd.workflows.plan import labelled_folds

from helpers import BIDS, FREESURFER, in_process, results, touch


def write_hcp(root, name, source, place="Native", word="native"):
    brain = find_subject(source, "L").read()
    labels = read_labels(source / "label/lh.regions.annot")

    def path(part, kind, space="MNINonLinear"):
        return root / name / space / place / f"{name}.L.{part}.{word}.{kind}.gii"

    mesh = brain.sphere.faces
    shutil.copy(
        BIDS / f"derivatives/surfaces/{source.name}/anat/{source.name}_hemi-L_sphere.surf.gii",
        write_sphere(path("sphere", "surf"), brain.white, mesh),
    )
    write_sphere(path("sphere.MSMSulc", "surf"), -brain.sphere.vertices, mesh, "L")
    write_sphere(path("white", "surf", "T1w"), brain.white, mesh, "L")
    write_sphere(path("white", "surf"), 2 * brain.white, mesh, "L")
    write_maps(path("sulc", "shape"), -brain.sulc, "L")
    write_maps(path("curvature", "shape"), -brain.curv, "L")
    write_maps(path("roi", "shape"), np.arange(len(brain.sulc)) > 9, "L")
    table = {f"L_{region}": colour for region, colour in labels.table.items()}
    write_labels(path("aparc.a2009s", "label"), Parcellation(labels.index, table), "L")


@pytest.mark.parametrize("mesh", [("Native", "native"), ("fsaverage_LR32k", "32k_fs_LR")])
def test_an_hcp_folder_gives_the_freesurfer_folders_sphere(tmp_path, capsys, mesh):
    write_hcp(tmp_path / "hcp", "02", FREESURFER / "sub-02", *mesh)
    options = ["--participant-label", "02", "--no-report"]  # A page quotes the input's paths.
    in_process(capsys, tmp_path / "hcp", tmp_path / "a", "participant", *options)
    in_process(capsys, FREESURFER, tmp_path / "b", "participant", *options)
    assert results(tmp_path / "a") == results(tmp_path / "b")
    (subject,) = find_subjects(tmp_path / "hcp", "L", labels="aparc.a2009s", mask="cortex")
    assert "L_region01" in read_labels(subject.labels).table
    assert (~subject.read().mask).sum() == 10
    assert not is_cortex("L_Medial_wall")


def test_hcps_native_mesh_is_preferred(tmp_path):
    for mesh in (("Native", "native"), ("fsaverage_LR32k", "32k_fs_LR")):
        write_hcp(tmp_path, "100307", FREESURFER / "sub-02", *mesh)
    assert find_subject((tmp_path / "100307").rename(tmp_path / "sub-100307"), "L").read()
    assert find_subject(tmp_path / "sub-100307", "L").sphere.parent.name == "Native"
    assert find_scans(tmp_path, hcp_mesh="32k")[0].part("L", "sulc").parent.name.endswith("32k")


def test_any_id_runs_from_a_read_only_folder(tmp_path, capsys):
    for number, name in enumerate(["José M.", "pt 1.2_b", "$(x) 'y'", "Rene\u0301e"], 1):
        shutil.copytree(FREESURFER / f"sub-0{number}", tmp_path / "in" / name)
    (tmp_path / "in/fsaverage").symlink_to("/no/such/freesurfer")
    for path in [*(tmp_path / "in").rglob("*"), tmp_path / "in"]:
        if path.exists():
            path.chmod(0o555)
    before = sorted((tmp_path / "in").rglob("*"))
    in_process(capsys, tmp_path / "in", tmp_path / "out", "group", "--rounds", 0, "--mem-gb", "inf")
    written = sorted(path.name for path in (tmp_path / "out").glob("sub-*"))
    assert written == ["sub-JoseM", "sub-Renee", "sub-pt12b", "sub-xy"]
    assert sorted((tmp_path / "in").rglob("*")) == before


def test_longitudinal_runs_stand_in_for_their_visits_and_base(tmp_path):
    names = ["sub-1", "sub-1_ses-a", "sub-1_ses-b", "sub-2", "ann", "ann_1", "ann_2"]
    names += [f"sub-1_ses-{visit}.long.sub-1" for visit in "ab"]
    names += [f"ann_{visit}.long.ann" for visit in "12"]
    touch(tmp_path, *(f"{n}/{f}" for n in names for f in ("surf/lh.sphere", "label/lh.a.annot")))
    subjects = find_subjects(tmp_path, "L", labels="a")
    expected = ["sub-1_ses-a", "sub-1_ses-b", "sub-2", "sub-ann_ses-ann1", "sub-ann_ses-ann2"]
    assert [subject.name for subject in subjects] == expected
    assert [".long." in str(subject.sphere) for subject in subjects] == [1, 1, 0, 1, 1]
    assert labelled_folds([s.participant for s in subjects], range(5), 1) == [[0, 1], [2], [3, 4]]
    for chosen, count in (("ann", 2), ("ann_2", 1), ("sub-1", 2), ("sub-1_ses-b", 1)):
        assert len(find_scans(tmp_path, None, [chosen])) == count


def test_several_runs_in_one_folder_are_chosen_between_by_a_filter(tmp_path):
    endings = ("desc-preproc_sphere.surf.gii", "seg-a_dseg.label.gii")
    touch(tmp_path, *(f"sub-1/anat/sub-1_run-{n}_hemi-L_{e}" for n in "12" for e in endings))
    with pytest.raises(InputError, match="Choose with --bids-filter run=1"):
        find_subjects(tmp_path, "L")
    (scan,) = find_scans(tmp_path, filters={"run": "2"})
    assert "run-2" in scan.part("L", "sphere").name
    assert "run-2" in scan.labels("L", "a").name


def test_a_subject_with_one_hemisphere_among_those_with_two(tmp_path, capsys):
    for name in ("sub-01", "sub-02"):
        shutil.copytree(BIDS / "derivatives/surfaces" / name, tmp_path / "in" / name)
    for path in tmp_path.glob("in/sub-02/anat/*hemi-R*"):
        path.unlink()
    (tmp_path / "in/participants.tsv").write_text("participant_id\nsub-01\nsub-02\nsub-09\n")
    arguments = tmp_path / "in", tmp_path / "out", "participant"
    assert "has no hemisphere R. Give --hemi L" in in_process(capsys, *arguments, ok=False)
    printed = in_process(capsys, *arguments, "--skip-bad-subjects")
    assert "lists 1 with no reconstruction: sub-09" in printed
    assert len(results(tmp_path / "out", "*sphere.surf.gii")) == 3


def test_a_visit_with_no_longitudinal_run_is_still_that_persons(tmp_path):
    touch(tmp_path, *(f"{name}/surf/lh.sphere" for name in ("bob", "b1", "b2", "b1.long.bob")))
    (tmp_path / "bob/base-tps").write_text("b1\nb2\n")
    assert [scan.name for scan in find_scans(tmp_path)] == ["sub-bob_ses-b1", "sub-bob_ses-b2"]


def test_only_the_person_and_session_asked_for_are_chosen(tmp_path):
    touch(tmp_path, *(f"{name}/surf/lh.sphere" for name in ("P1_12", "sub-1_ses-a", "sub-1_ses-b")))
    with pytest.raises(InputError, match="no reconstruction of participant 'P11_2'"):
        find_scans(tmp_path, None, ["P11_2"])
    listed = parse_participants(b"participant_id,session_id\n1,b\nP112,n/a\n")
    assert [scan.name for scan in find_scans(tmp_path, None, listed)] == ["sub-1_ses-b", "sub-P112"]


def test_a_subject_that_a_filter_leaves_empty_is_named(tmp_path, capsys):
    touch(tmp_path / "in", "sub-1/anat/sub-1_run-01_hemi-L_sphere.surf.gii")
    assert find_scans(tmp_path / "in", filters={"run": "1"})[0].has("L")
    arguments = tmp_path / "in", tmp_path / "out", "participant", "--bids-filter", "run=2"
    assert "no surfaces that pass --bids-filter" in in_process(capsys, *arguments, ok=False)
