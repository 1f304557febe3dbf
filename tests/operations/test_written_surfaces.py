"""Options of ``sdtool register``, ``resample`` and ``match`` that must reach the written file."""

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree

from nipype_sd.geometry.icosphere import icosphere

from helpers import (
    FREESURFER,
    command,
    load_sphere,
    mm,
    plain_vertex_areas,
    write_vertex_list,
)

ONE = FREESURFER / "sub-01/surf"
TWO = FREESURFER / "sub-02/surf"


def test_what_lies_in_an_excluded_lesion_does_not_move_the_sphere(tmp_path):
    sphere, faces = load_sphere(ONE / "lh.sphere")
    white, _ = load_sphere(ONE / "lh.white")
    lesion = write_vertex_list(tmp_path / "lh.lesion.label", np.flatnonzero(sphere[:, 0] > 50))

    # The damage stops short of the lesion's rim, as curvature is computed from neighbours.
    is_damaged = sphere[:, 0] > 70
    damaged_white = np.where(is_damaged[:, None], 0.85 * white, white)

    registered_spheres = []
    for name, vertices in (("sound", white), ("damaged", damaged_white)):
        white_file = tmp_path / f"lh.{name}"
        nib.freesurfer.write_geometry(white_file, vertices, faces)
        moving = ["--white", white_file, "--sphere", ONE / "lh.sphere", "--exclude", lesion]
        output = tmp_path / f"{name}.surf.gii"
        command("sdtool", "register", *moving, TWO.parent, "-o", output)
        registered_spheres.append(load_sphere(output)[0])
    assert mm(*registered_spheres).max() < 2


def test_resampling_by_area_weighs_vertices_by_the_surface_that_is_given(tmp_path):
    """The coarse mesh's vertices are among the fine one's, whose others lie midway on its edges."""
    fine = icosphere(3).sphere
    coarse = icosphere(2).sphere
    random = np.random.default_rng(0)
    white = fine.vertices * random.uniform(40, 60, (len(fine.vertices), 1))
    thickness = random.uniform(1, 4, len(white))
    nib.freesurfer.write_geometry(tmp_path / "lh.fine", 100 * fine.vertices, fine.faces)
    nib.freesurfer.write_geometry(tmp_path / "lh.coarse", 100 * coarse.vertices, coarse.faces)
    nib.freesurfer.write_geometry(tmp_path / "lh.white", white, fine.faces)
    nib.freesurfer.write_morph_data(tmp_path / "lh.thickness", thickness)

    spheres = ["--from-sphere", tmp_path / "lh.fine", "--to-sphere", tmp_path / "lh.coarse"]
    by_area = ["--interpolation", "area", "--area-surface", tmp_path / "lh.white"]
    output = tmp_path / "resampled.shape.gii"
    command("sdtool", "resample", tmp_path / "lh.thickness", *spheres, *by_area, "-o", output)

    # A coarse vertex gets all of its own area, and half of each fine neighbour's.
    areas = plain_vertex_areas(white, fine.faces)
    expected = []
    for place in coarse.vertices:
        vertex = np.argmax(fine.vertices @ place)
        faces_at_vertex = fine.faces[np.any(fine.faces == vertex, axis=1)]
        shares = np.zeros(len(white))
        shares[faces_at_vertex] = 0.5
        shares[vertex] = 1
        expected.append(np.average(thickness, weights=shares * areas))

    # The shares are not exactly halves, as the coarse vertices differ a little in area.
    assert nib.load(output).agg_data() == pytest.approx(expected, abs=0.03)


def test_a_smoother_match_follows_the_true_correspondence_less_closely(tmp_path):
    true_places, _ = load_sphere(ONE / "lh.sphere.truth")
    fixed_places, _ = load_sphere(TWO / "lh.sphere.truth")
    fixed_white, _ = load_sphere(TWO / "lh.white")

    errors = {}
    for smoothness in (1, 8):
        output = tmp_path / f"{smoothness}.surf.gii"
        surfaces = [ONE / "lh.white", TWO / "lh.white"]
        command("sdtool", "match", *surfaces, "--smoothness", smoothness, "-o", output)

        matched, _ = load_sphere(output)
        _, nearest = KDTree(fixed_white).query(matched)
        errors[smoothness] = mm(fixed_places[nearest], true_places).mean()
    assert errors[8] > 1.2 * errors[1]
