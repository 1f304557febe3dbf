"""sdtool resample converts, warns or refuses where descriptions meet, and describes its result."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2, gifti
from nipype import MapNode, Node

from nipype_sd.atlas.average import Atlas
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.interfaces import Register, Resample
from nipype_sd.io import read_atlas, read_maps, write_atlas, write_maps, write_sphere
from nipype_sd.registration.features import Target, fingerprint

from helpers import FREESURFER, sdtool
from templates import TO_FSAVERAGE, wave

MESH = icosphere(3).sphere
COARSE = icosphere(2).sphere
TURNED = TO_FSAVERAGE["L"].inv().apply(MESH.vertices)


@pytest.fixture
def resample(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_sphere("fine")
    write_sphere("coarse", 100 * COARSE.vertices, COARSE.faces)
    write_maps("lh.wave", wave(MESH.vertices))

    def run(source, old="fine", new="fine", output="out.func.gii", *options, ok=True):
        words = source, "--from-sphere", old, "--to-sphere", new, "-o", output, *options
        return sdtool(capsys, "resample", *words, ok=ok).err

    return run


def save_sphere(path, vertices=MESH.vertices):
    return write_sphere(path, 100 * vertices, MESH.faces)


def save_study(folder, seed):
    """Return the spheres of an output folder's atlas and of its subject."""
    random = np.random.default_rng(seed)
    mean = {name: random.random(len(MESH.vertices), np.float32) for name in ("sulc", "curv")}
    atlas = Atlas(Target(mean, None), MESH.vertices, 1)
    path = Path(folder, "tpl-study/tpl-study_hemi-L_atlas.npz")
    write_atlas(path, atlas, "L", "study", {"smoothness": 1})

    stem = f"{folder}/sub-1/anat/sub-1_hemi-L_space-study_desc-demons_sphere"
    subject_sphere = save_sphere(f"{stem}.surf.gii")
    target = fingerprint(read_atlas(path).target.mean)
    Path(f"{stem}.json").write_text(json.dumps({"Target": target}))
    return save_sphere(path.with_name("tpl-study_hemi-L_sphere.surf.gii")), subject_sphere


def test_two_files_in_fsaverage_and_fslr_are_converted_both_ways(resample, templates):
    on_fsaverage = save_sphere("lh.sphere.reg")
    on_fslr = save_sphere("1.L.sphere.MSMSulc.native.surf.gii", TURNED)
    for old, new in ((on_fsaverage, on_fslr), (on_fslr, on_fsaverage)):
        assert "warning" not in resample("lh.wave", old, new)
        assert np.allclose(read_maps("out.func.gii"), read_maps("lh.wave"), atol=0.01)


def test_spaces_with_no_known_mapping_are_refused(resample):
    spheres = save_sphere("lh.fsaverage_sym.sphere.reg"), save_sphere("lh.sphere.reg")
    assert "not in register" in resample("lh.wave", *spheres, ok=False)
    assert not Path("out.func.gii").exists()


def test_two_studies_are_two_spaces_with_two_meshes(resample):
    atlas, subject = save_study("a", seed=0)
    other_atlas, other_subject = save_study("b", seed=1)
    on_atlas = "sub-1_hemi-L_wave.mgh"
    assert not resample("lh.wave", subject, atlas, on_atlas)
    assert not resample(on_atlas, atlas, subject)

    assert "two atlases" in resample("lh.wave", subject, other_subject, ok=False)
    assert "two atlases" in resample("lh.wave", subject, other_atlas, ok=False)
    assert "not in register" in resample("lh.wave", subject, "fsaverage5", ok=False)
    assert "another atlas" in resample(on_atlas, other_atlas, other_subject)


def test_spheres_that_our_interfaces_registered_to_two_targets_get_a_warning(resample):
    spheres = []
    for subject, target in enumerate("aab"):
        stem = f"sub-{subject}_hemi-L_desc-reg_sphere"
        Path(f"{stem}.json").write_text(json.dumps({"Target": target}))
        spheres.append(save_sphere(f"{stem}.surf.gii"))
    assert not resample("lh.wave", spheres[0], spheres[1])
    assert "two targets" in resample("lh.wave", spheres[0], spheres[2])


def test_an_unregistered_sphere_goes_only_with_itself(resample):
    own = save_sphere("a/lh.sphere")
    assert not resample("lh.wave", own, save_sphere("a/lh.sphere.surf.gii"))
    assert "both unregistered" in resample("lh.wave", own, save_sphere("b/lh.sphere", TURNED))
    assert "is unregistered" in resample("lh.wave", own, save_sphere("a/lh.sphere.reg"))
    assert "is unregistered" in resample("lh.wave", own, "fsaverage5")
    assert not resample(
        "lh.wave", save_sphere("b/lh.c.sphere.reg"), save_sphere("c/surf/lh.sphere")
    )


def test_a_sphere_registered_to_a_subject_is_in_that_subjects_space(resample, capsys):
    moving, fixed, third = (FREESURFER / f"sub-0{k}/surf" for k in (1, 2, 3))
    output = "hemi-L_space-fsaverage_sphere"
    said = sdtool(capsys, "register", moving.parent, fixed.parent, "--hemi", "L", "-o", output)
    assert "is named as in the space fsaverage" in said.err

    Path(output).rename("lh.sphere.reg")
    sulc = moving / "lh.sulc"
    assert not resample(sulc, "lh.sphere.reg", fixed / "lh.sphere")
    assert "not registered to each other" in resample(sulc, "lh.sphere.reg", third / "lh.sphere")
    assert "only to a subject's" in resample(sulc, "lh.sphere.reg", "fsaverage5")
    assert "own mesh of sub-01" in resample(sulc, fixed / "lh.sphere", "lh.sphere.reg")


@pytest.mark.parametrize("ending", [".func.gii", ".mgz", ".dscalar.nii", ""])
def test_a_result_says_its_mesh_and_kind_whatever_its_name(resample, ending):
    ours = save_sphere("tpl-study_hemi-L_sphere.surf.gii")
    theirs = save_sphere("tpl-fsaverage_hemi-L_sphere.surf.gii")
    result = f"hemi-L_space-fsaverage_result{ending}"
    resample("lh.wave", ours, ours, result, "--kind", "amount")

    assert "is on the mesh of study" in resample(result, theirs, theirs)
    assert "warning" not in resample(result, ours, "coarse")
    assert read_maps("out.func.gii").sum() == pytest.approx(read_maps("lh.wave").sum(), rel=1e-4)


def test_a_sidecar_of_ours_does_not_outlive_its_file(resample):
    ours = save_sphere("tpl-study_hemi-L_sphere.surf.gii")
    theirs = save_sphere("tpl-fsaverage_hemi-L_sphere.surf.gii")
    resample("lh.wave", ours, ours, "lh.result.mgh")
    write_maps("lh.result.mgh", wave(TURNED))
    assert not resample("lh.result.mgh", theirs, theirs)


def test_the_sidecar_of_an_input_is_not_written_over(resample):
    write_maps("lh.area.mgh", wave(MESH.vertices))
    Path("lh.area.json").write_text("{}")
    assert "is not ours" in resample("lh.area.mgh", "fine", "coarse", "lh.area")
    assert Path("lh.area.json").read_text() == "{}"


@pytest.mark.parametrize(
    ("name", "is_amount"),
    [
        ("hemi-L_stat-mean_area.shape.gii", True),
        ("hemi-L_stat-t_area.shape.gii", False),
        ("hemi-L_stat-p_volume.shape.gii", False),
        ("lh.distribution_volume.mgh", False),
    ],
)
def test_a_statistic_of_areas_is_averaged(resample, name, is_amount):
    write_maps(name, np.full(len(MESH.vertices), 0.5))
    resample(name, "fine", "coarse")
    assert read_maps("out.func.gii").mean() == pytest.approx(2 if is_amount else 0.5, rel=0.02)


@pytest.mark.parametrize("interpolation", ["barycentric", "area"])
def test_the_walls_zero_thickness_enters_no_mean(resample, interpolation):
    in_wall = MESH.vertices[:, 0] > 0.6
    write_maps("lh.thickness", np.where(in_wall, 0, 2.5))
    turned = save_sphere("turned", TURNED)
    resample("lh.thickness", "fine", turned, "a.func.gii", "--interpolation", interpolation)
    resample("a.func.gii", turned, "fine", "b.func.gii", "--interpolation", interpolation)
    found = read_maps("b.func.gii")[:, 0]
    assert set(found.round(4)) == {0, 2.5}
    assert np.mean((found == 0) == in_wall) > 0.97


def save_series(path, step, unit="SECOND"):
    frames = np.float32([wave(MESH.vertices), wave(TURNED)])
    if path.endswith(".gii"):
        meta = {"TimeStep": str(step)}
        arrays = [gifti.GiftiDataArray(frame, "time series", meta=meta) for frame in frames]
        gifti.GiftiImage(darrays=arrays).to_filename(path)
    elif path.endswith(".mgz"):
        image = nib.MGHImage(frames.T[:, None, None], np.eye(4))
        image.header["tr"] = step
        image.to_filename(path)
    else:
        cortex = cifti2.BrainModelAxis.from_mask(np.ones(frames.shape[1]), "CortexLeft")
        cifti2.Cifti2Image(frames, (cifti2.SeriesAxis(0, step, 2, unit), cortex)).to_filename(path)


@pytest.mark.parametrize("between", ["lh.b.func.gii", "lh.b.mgz", "lh.b.dtseries.nii"])
@pytest.mark.parametrize(
    ("name", "step", "seconds"),
    [
        ("lh.a.mgz", 4, 0.004),
        ("lh.a.dtseries.nii", 300, 300),
        ("lh.a.func.gii", 720, 0.72),
        ("lh.a.func.gii", 0.72, 0.72),
    ],
)
def test_a_time_step_keeps_its_meaning_through_every_format(resample, name, step, seconds, between):
    save_series(name, step)
    said = resample(name, "fine", "fine", between)
    said += resample(between, "fine", "fine", "lh.c.mgz")
    said += resample(between, "fine", "fine", "lh.c.dtseries.nii")
    assert said.count("warning") == said.count("If seconds were meant")
    assert ("warning" in said) == (seconds < 0.01)
    assert nib.load("lh.c.mgz").header["tr"] == pytest.approx(1000 * seconds)
    axis = nib.load("lh.c.dtseries.nii").header.get_axis(0)
    assert (axis.step, axis.unit) == (pytest.approx(seconds), "SECOND")


def test_a_doubtful_or_lost_time_step_is_announced_and_a_sidecar_settles_it(resample):
    save_series("lh.a.func.gii", 60)
    assert "warning" in resample("lh.a.func.gii", "fine", "fine", "lh.b.mgz")
    Path("lh.a.json").write_text(json.dumps({"RepetitionTime": 60}))
    assert not resample("lh.a.func.gii", "fine", "fine", "lh.b.mgz")
    assert nib.load("lh.b.mgz").header["tr"] == 60_000

    save_series("lh.f.dtseries.nii", 0.1, "HERTZ")
    assert "hertz" in resample("lh.f.dtseries.nii", "fine", "fine", "lh.f.mgz")
    assert nib.load("lh.f.mgz").header["tr"] == 0
    assert "no time step" in resample("lh.wave", "fine", "fine", "lh.g.dtseries.nii")


@pytest.mark.parametrize("changed", ["rh.wave", "rh.ball", "lh.ball.json", "rh.wave.json"])
@pytest.mark.parametrize("mapped", [False, True])
def test_a_nodes_hash_follows_the_files_that_it_finds(resample, tmp_path, changed, mapped):
    sphere = str(save_sphere(tmp_path / "lh.ball"))
    source = str(tmp_path / "lh.wave")

    def take_hash():
        interface = Resample(from_sphere=sphere, to_sphere=sphere, out_file="a.dscalar.nii")
        node = MapNode(interface, ["in_file"], "a") if mapped else Node(interface, "a")
        node.inputs.in_file = [source] if mapped else source
        node.config = {"execution": {"hash_method": "content", "remove_unnecessary_outputs": "no"}}
        return node._get_hashval()[1]

    hashes = [take_hash()]
    for content in ("{}", "{ }"):
        Path(changed).write_text(content)
        hashes.append(take_hash())
    assert len(set(hashes)) == 3
    assert take_hash() == hashes[-1]


def test_registers_hash_follows_the_white_surface_beside_the_sphere(resample):
    inputs = Register(
        in_surf=save_sphere("lh.sphere"), in_sulc="lh.wave", target="fsaverage"
    ).inputs
    before = inputs.get_hashval()
    save_sphere("lh.smoothwm")
    assert inputs.get_hashval() != before
