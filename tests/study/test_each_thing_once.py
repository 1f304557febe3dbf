"""After registration a subject is read once, whatever is made from it."""

import weakref
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.geometry.diffusion import Laplacian
from nipype_sd.interfaces.apply import ApplyRegistration
from nipype_sd.io import read_surface, subject, write_sphere
from nipype_sd.io.stored import scratch
from nipype_sd.operations.batch.files import HemisphereFiles

from helpers import FREESURFER, command, results

SURF = FREESURFER / "sub-01/surf"
SPACES = ["--output-spaces", "fsaverage5", "fsLR", "--parcellations", "Destrieux2009"]


def apply_to_three(folder, **inputs):
    """Apply three subjects' true registrations in one batch, and return the files by key."""
    names = ["sub-01", "sub-02", "sub-03"]
    for role, file in (("sphere", "sphere.truth"), ("white",) * 2, ("sulc",) * 2, ("curv",) * 2):
        inputs[role] = [str(FREESURFER / name / f"surf/lh.{file}") for name in names]
    rows = [{"participant_id": name} for name in names]
    folder.mkdir(exist_ok=True)
    interface = ApplyRegistration(hemi="L", atlas="fsaverage", rows=rows, **inputs)
    return interface.run(cwd=str(folder)).outputs.files


def test_more_outputs_index_no_mesh_and_smooth_no_map_again(templates, tmp_path, monkeypatch):
    calls = Counter()
    smooth = Laplacian.smooth

    def counted_read(path):
        if "sub-01" in str(path):
            calls["spheres" if "sphere" in Path(path).name else "white surfaces"] += 1
        return read_surface(path)

    def counted_smooth(self, values, fwhm):
        calls["smoothed"] += fwhm == 11
        return smooth(self, values, fwhm)

    monkeypatch.setattr(subject, "read_surface", counted_read)
    monkeypatch.setattr(Laplacian, "smooth", counted_smooth)
    who = ["--participant-label", "01", "--nprocs", 1, "--no-report"]
    measures = ["--measures", "thickness", "--fwhm", 11]
    command("nipype-sd", FREESURFER, tmp_path, "participant", *who, *measures, *SPACES)

    assert len(results(tmp_path, "sub-01*thickness.shape.gii")) >= 2
    assert calls["smoothed"] == 1
    assert calls["white surfaces"] <= 3  # to screen it, to register it, and for all the rest
    assert calls["spheres"] <= 4  # The last step reads it unregistered too, for the strain.


def test_a_batch_holds_one_subject_at_a_time(tmp_path, monkeypatch):
    subjects_read = []
    read = HemisphereFiles.read

    def watched_read(files):
        assert not any(reference() for reference in subjects_read)
        hemisphere = read(files)
        subjects_read.append(weakref.ref(hemisphere))
        return hemisphere

    monkeypatch.setattr(HemisphereFiles, "read", watched_read)
    apply_to_three(tmp_path, for_group=True, tabulated=[""])
    assert len(subjects_read) == 3


def test_what_only_a_group_needs_can_be_made_alone(tmp_path):
    thickness = [str(FREESURFER / f"sub-0{number}/surf/lh.thickness") for number in (1, 2, 3)]
    measures = {
        "measures": {"sulc": thickness},  # It has the name of a map of anatomy.
        "descriptions": {"sulc": {"MeasureKind": "map"}},
    }
    alone = apply_to_three(tmp_path / "alone", for_group=True)
    together = apply_to_three(tmp_path / "together", for_group=True, fwhm=10, **measures)

    assert set(alone) == {"moments_atlas", "signatures"}
    for key, (path,) in alone.items():
        np.testing.assert_equal(scratch.read_arrays(path), scratch.read_arrays(together[key][0]))


@pytest.mark.slow
def test_a_changed_measure_or_a_lost_work_file_redoes_no_registration(small_cohort, tmp_path):
    def run(fwhm):
        options = ["--labels", "regions", "--leave-out", 0, "--rounds", 0, "--no-report"]
        options += ["--measures", "thickness", "--fwhm", fwhm, "--nprocs", 1]
        command("nipype-sd", small_cohort, tmp_path / "out", "group", *options)
        made = [*tmp_path.glob("out/.work/**/*reg_sphere.surf.gii")]
        made += tmp_path.glob("out/.work/**/classifier.npz")
        return {path: path.stat().st_mtime_ns for path in made}

    first_times = run(5)
    assert len(first_times) == 5
    assert run(10) == first_times

    expected = results(tmp_path / "out")
    next(tmp_path.glob("out/.work/**/0_maps_atlas_thickness.shape.gii")).unlink()
    next(tmp_path.glob("out/sub-01/anat/*fwhm10*thickness.shape.gii")).unlink()
    assert run(10) == first_times
    assert results(tmp_path / "out") == expected


@pytest.mark.parametrize("change", ["none", "off centre", "wound inward"])
def test_a_spheres_vertices_are_the_same_without_indexing_it(tmp_path, change):
    like = subject.read_sphere(SURF / "lh.sphere.truth")
    vertices, faces = read_surface(SURF / "lh.sphere")
    if change == "off centre":
        vertices = vertices + 30
    if change == "wound inward":
        faces = faces[:, ::-1]
    path = write_sphere(tmp_path / "lh.sphere", vertices, faces)
    expected = subject.read_sphere(path).vertices
    np.testing.assert_array_equal(subject.read_sphere_vertices(path, like), expected)


def test_what_is_no_sphere_is_refused_though_its_triangles_are_known(tmp_path):
    like = subject.read_sphere(SURF / "lh.sphere")
    path = write_sphere(tmp_path / "lh.sphere", like.vertices * [100, 5, 5], like.faces)
    with pytest.raises(InputError, match="not a sphere"):
        subject.read_sphere_vertices(path, like)
