"""Files in standard spaces, from an atlas that lies far from fsaverage in a known direction.

The only subject is fsaverage itself on a turned sphere, so each vertex's true place is known.
"""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from nipype_sd.io.fsaverage import fsaverage5

from helpers import command, mm, write_subject
from templates import KEPT, TO_FSAVERAGE, fs_lr, vertices_of

TO_ATLAS = Rotation.from_rotvec([0.5, -0.3, 0.4])
"""From fsaverage."""


@pytest.fixture(scope="module")
def output(template_home, tmp_path_factory):
    """A group run. The left curvature has FreeSurfer's sign, and the right one the HCP's."""
    folder = tmp_path_factory.mktemp("turned")
    for hemi, side, sign in (("L", "lh", 1), ("R", "rh", -1)):
        brain = fsaverage5(hemi)
        turned_sphere = brain.sphere.moved(TO_ATLAS.apply(brain.sphere.vertices))
        brain = replace(brain, sphere=turned_sphere, curv=sign * brain.curv)
        write_subject(folder / "in/sub-1", brain, side)

    spheres = ["--use-registration", "sphere"]
    spaces = ["--measures", "curv", "--output-spaces", "fsaverage5", "--cifti-output"]
    execution = ["--no-report", "--nprocs", 1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEMPLATEFLOW_HOME", str(template_home))
        command("nipype-sd", folder / "in", folder / "out", "group", *spheres, *spaces, *execution)
    return folder / "out"


def nearest_on_fsaverage(hemi):
    """Return, for each vertex of fs_LR, the number of the nearest vertex of fsaverage5."""
    fslr_vertices, _ = fs_lr(hemi)
    places = TO_FSAVERAGE[hemi].apply(fslr_vertices)
    _, nearest = KDTree(fsaverage5(hemi).sphere.vertices).query(places)
    return nearest


@pytest.mark.parametrize("hemi", "LR")
def test_a_turned_atlas_is_placed_on_fsaverage(output, hemi):
    stem = output / f"tpl-study/tpl-study_hemi-{hemi}"
    own_sphere = vertices_of(f"{stem}_sphere.surf.gii")
    placed_sphere = vertices_of(f"{stem}_space-fsaverage_sphere.surf.gii")
    assert mm(placed_sphere, TO_ATLAS.inv().apply(own_sphere)).mean() < 1.5


@pytest.mark.parametrize("hemi", "LR")
def test_subjects_follow_the_atlas_onto_fsaverage(output, hemi):
    on_fsaverage = fsaverage5(hemi).sphere.vertices
    on_fslr = TO_FSAVERAGE[hemi].inv().apply(on_fsaverage)
    for space, true_places in (("fsaverage", on_fsaverage), ("fsLR", on_fslr)):
        path = output / f"sub-1/anat/sub-1_hemi-{hemi}_space-{space}_desc-sphere_sphere.surf.gii"
        assert mm(vertices_of(path), true_places).mean() < 1.5


@pytest.mark.parametrize("hemi", "LR")
def test_the_mean_shape_follows_the_atlas_onto_a_standard_mesh(output, hemi):
    path = output / f"tpl-study/tpl-study_hemi-{hemi}_space-fsLR_den-32k_desc-mean_white.surf.gii"
    mean_shape = vertices_of(path)
    true_shape = fsaverage5(hemi).white[nearest_on_fsaverage(hemi)]

    # A mean shape may lie anywhere, and in any orientation.
    mean_shape = mean_shape - mean_shape.mean(axis=0)
    true_shape = true_shape - true_shape.mean(axis=0)
    rotation, _ = Rotation.align_vectors(true_shape, mean_shape)
    errors = np.linalg.norm(rotation.apply(mean_shape) - true_shape, axis=1)
    assert errors.mean() < 3


def test_cifti_curvature_is_positive_on_gyri(output):
    image = nib.load(output / "sub-1/anat/sub-1_space-fsLR_den-91k_curv.dscalar.nii")
    left, right = np.split(image.get_fdata()[0], [KEPT["L"]])
    for hemi, curvature in (("L", left), ("R", right)):
        nearest = nearest_on_fsaverage(hemi)[: KEPT[hemi]]
        positive_in_sulci = fsaverage5(hemi).curv[nearest]
        assert np.corrcoef(curvature, positive_in_sulci)[0, 1] < -0.9
