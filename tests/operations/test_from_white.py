"""Every way from a white surface alone to a registered hemisphere."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from nipype_sd.geometry import vertex_areas
from nipype_sd.interfaces import MakeSphere
from nipype_sd.io import find_subjects, read_map, read_surface, write_maps, write_sphere
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.study import Results, run_study
from nipype_sd.workflows import init_coregistration_wf

from helpers import FREESURFER, folded, in_process, load_sphere, mm, results, sdtool, with_handles
from templates import cells

ONE, TWO = (FREESURFER / name for name in ("sub-01", "sub-02"))
GEOMETRY = {"head": [2, 0, 20], "valid": "1", "filename": "a.mgz", "volume": [256] * 3}
GEOMETRY |= dict(zip(("voxelsize", "xras", "yras", "zras", "cras"), np.ones((5, 3)), strict=True))


@pytest.fixture
def subject(tmp_path):
    """fsaverage's white surfaces, with a scan's geometry."""
    (tmp_path / "s/surf").mkdir(parents=True)
    for hemi in "LR":
        path, brain = tmp_path / f"s/surf/{hemi.lower()}h.white", fsaverage5(hemi)
        nib.freesurfer.write_geometry(path, brain.white, brain.sphere.faces, volume_info=GEOMETRY)
    return tmp_path / "s"


def test_the_command_and_the_interface_agree(subject, tmp_path, capsys):
    white, paths = subject / "surf/lh.white", [tmp_path / n for n in ("a.ply", "b.gii", "lh.sulc")]
    said = sdtool(
        capsys, "sphere", white, "-o", paths[0], "--inflated", paths[1], "--sulc", paths[2]
    )
    assert "0 folded" in said.out
    made = MakeSphere(white=white).run(cwd=tmp_path).outputs
    for ours, theirs in zip(paths, (made.sphere, made.inflated), strict=False):
        assert np.array_equal(read_surface(ours)[0], read_surface(theirs)[0])
    assert np.array_equal(read_map(paths[2]), read_map(made.sulc))
    assert np.corrcoef(read_map(made.sulc), fsaverage5("L").sulc)[0, 1] > 0.85
    assert np.corrcoef(read_map(made.curv), fsaverage5("L").curv)[0, 1] > 0.85


def test_nothing_is_written_for_bad_input(subject, tmp_path, capsys):
    mesh, white = fsaverage5("L").sphere, subject / "surf/lh.white"
    torus = write_sphere(tmp_path / "a.gii", mesh.vertices, with_handles(mesh, [[1, 0, 0]]))
    for words, message in (
        ([torus], "a.gii: it has 1 handle, near"),
        ([white, "--sulc", tmp_path / "c.ply"], "not written"),
        ([white, "--inflated", white], "one of the inputs"),
    ):
        assert message in sdtool(capsys, "sphere", *words, "-o", tmp_path / "b", ok=False).err
        assert not (tmp_path / "b").exists()


def test_a_folder_is_completed_and_nothing_in_it_is_changed(subject, templates, capsys):
    write_maps(subject / "surf/lh.curv", fsaverage5("L").curv)
    before, words = results(subject), ["complete", subject, "--parcellations", "Destrieux2009"]
    listed = sdtool(capsys, *words, "--dry-run").out
    assert results(subject) == before
    assert sdtool(capsys, *words).out == listed.replace("would write", "wrote")
    after = results(subject)
    assert before.items() < after.items()
    assert len(after) == 2 * 9
    assert all(b"nipype_sd" in after[name] for name in after.keys() - before.keys())
    assert "Nothing is missing" in sdtool(capsys, *words).out

    brain, read = fsaverage5("R"), nib.freesurfer
    registered, faces, geometry = read.read_geometry(subject / "surf/rh.sphere.reg", True)
    assert geometry["filename"] == "a.mgz"
    assert np.median(mm(registered, brain.sphere.vertices)) < 2.5
    assert np.corrcoef(read.read_morph_data(subject / "surf/rh.avg_curv"), brain.curv)[0, 1] > 0.9
    areas = vertex_areas(brain.white, faces) * read.read_morph_data(
        subject / "surf/rh.jacobian_white"
    )
    own = vertex_areas(registered, faces)
    assert np.allclose(areas, own * vertex_areas(brain.white, faces).sum() / own.sum(), 1e-4)
    index = read.read_annot(subject / "label/rh.aparc.a2009s.annot")[0]
    assert (index == cells(brain.sphere.vertices).numbers).mean() > 0.93


def test_a_folder_with_a_faulty_side_gets_nothing(subject, capsys):
    shutil.copy(subject / "surf/lh.white", subject / "surf/rh.white")
    assert "left/right mix-up" in sdtool(capsys, "complete", subject, ok=False).err
    assert len(results(subject)) == 2


def padded(path, source, fill):
    """With three unused vertices before the others."""
    vertices, faces = read_surface(source)
    return write_sphere(path, np.vstack([np.full((3, 3), fill), vertices]), faces + 3)


@pytest.mark.parametrize("method", ["demons", "spectral"])
def test_plain_paths_with_unused_vertices(tmp_path, capsys, method):
    white = padded(tmp_path / "lh.white.gii", ONE / "surf/lh.white", np.nan)
    fixed = ["--fixed-white", TWO / "surf/lh.white", "--fixed-sphere", TWO / "surf/lh.sphere.truth"]
    sphere = padded(tmp_path / "sphere.off", ONE / "surf/lh.sphere", 0)
    for given in ([], ["--sphere", sphere]):
        output = ["-o", tmp_path / "a.gii", "--method", method]
        sdtool(capsys, "register", "--white", white, *given, *fixed, *output)
        vertices, faces = load_sphere(tmp_path / "a.gii")
        assert folded(vertices, faces) == 0
        assert mm(vertices[3:], load_sphere(ONE / "surf/lh.sphere.truth")[0]).mean() < 4


def test_folders_and_paths_mix_in_any_order(tmp_path, capsys):
    output, white = ["-o", tmp_path / "a.gii"], ["--white", ONE / "surf/lh.white"]
    sdtool(capsys, "register", ONE, "--hemi", "L", TWO, *output)
    expected = load_sphere(tmp_path / "a.gii")[0]
    assert "one is made" in sdtool(capsys, "register", *white, TWO, *output).err
    assert mm(load_sphere(tmp_path / "a.gii")[0], expected).mean() < 5  # its edges are 7 mm
    assert "either MOVING or" in sdtool(capsys, "register", ONE, TWO, *white, *output, ok=False).err
    assert "--hemi" in sdtool(capsys, "register", ONE, TWO, *output, ok=False).err


def test_a_mirror_image_is_matched_both_ways(tmp_path, capsys):
    vertices, faces = read_surface(ONE / "surf/lh.white")
    right = write_sphere(tmp_path / "rh.obj", vertices * [-1, 1, 1], faces[:, ::-1])
    outputs = ["-o", tmp_path / "a.vtk", "--inverse", tmp_path / "b.vtk"]
    assert not sdtool(capsys, "match", right, ONE / "surf/lh.white", "--mirror", *outputs).err
    for name, side in (("a.vtk", 1), ("b.vtk", -1)):
        assert np.abs(read_surface(tmp_path / name)[0] * [side, 1, 1] - vertices).mean() < 0.5


def test_a_mixed_cohort_is_told(small_cohort, tmp_path, capsys):
    for name in ("sphere", "sulc"):
        (small_cohort / f"sub-02/surf/lh.{name}").unlink()
    options = ["--labels", "regions", "--leave-out", 2, "--measures", "thickness", "--nprocs", 1]
    said = in_process(capsys, small_cohort, tmp_path / "mixed", "group", *options)
    assert "warning: 1 of 4 hemispheres get a sphere from us" in said
    (made,) = tmp_path.glob("mixed/sub-*/anat/*_hemi-L_desc-made_sphere.surf.gii")
    assert made.name.startswith("sub-02")
    assert Results(tmp_path / "mixed").table("cv_subjects").dice.min() > 0.9
    assert "Spheres were made" in (tmp_path / "mixed/report.html").read_text()


@pytest.mark.slow
def test_new_spheres_make_a_mixed_cohort_alike(small_cohort, tmp_path):
    for name in ("sphere", "sulc"):
        (small_cohort / f"sub-02/surf/lh.{name}").unlink()
    found = run_study(
        small_cohort, tmp_path / "new", "group", new_spheres=True, no_report=True, nprocs=1
    )
    assert len(list(tmp_path.glob("new/sub-*/anat/*made_sphere.surf.gii"))) == 4
    workflow = init_coregistration_wf(subjects=find_subjects(small_cohort, "L", sphere=False))
    workflow.base_dir = tmp_path
    (node,) = (n for n in workflow.run() if n.name == "register_registered_sphere")
    assert np.array_equal(read_surface(node.result.outputs.out[1])[0], found.sphere("sub-02")[0])


def test_new_spheres_replace_a_subjects_own(tmp_path, capsys):
    options = "--participant-label", "01", "--new-spheres"
    in_process(capsys, FREESURFER, tmp_path, "participant", *options)
    made = tmp_path / "sub-01/anat/sub-01_hemi-L_desc-made_sphere.surf.gii"
    assert folded(*read_surface(made)) == 0
