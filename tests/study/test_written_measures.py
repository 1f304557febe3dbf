"""The numbers in a group run's tables and maps, against formulas applied to its input files."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import (
    FREESURFER,
    command,
    load_sphere,
    plain_vertex_areas,
    triangle_areas,
    write_vertex_list,
)

SUBJECTS = ["sub-01", "sub-02", "sub-03", "sub-04"]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Four subjects with maps of volume, and masks that leave out a part of every region."""
    folder = tmp_path_factory.mktemp("cohort")
    for name in SUBJECTS:
        subject = shutil.copytree(FREESURFER / name, folder / name)
        thickness = nib.freesurfer.read_morph_data(subject / "surf/lh.thickness")
        areas = plain_vertex_areas(*load_sphere(subject / "surf/lh.white"))
        nib.freesurfer.write_morph_data(subject / "surf/lh.volume", thickness * areas)

        is_kept = np.arange(len(thickness)) % 20 > 0
        write_vertex_list(subject / "label/lh.kept.label", np.flatnonzero(is_kept))
    return folder


@pytest.fixture(scope="module")
def output(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")
    spheres = ["--use-registration", "sphere.truth", "--atlas", "fsaverage"]
    labels = ["--labels", "regions", "--classifier", "vote", "--leave-out", 0]
    measures = ["--measures", "thickness", "volume", "--mask", "kept"]
    execution = ["--no-report", "--nprocs", 1]
    command("nipype-sd", cohort, folder, "group", *spheres, *labels, *measures, *execution)
    return folder


def read_table(path):
    return pd.read_csv(path, sep="\t")


def read_region(subject, structure):
    """Return the thickness, volume and area of each vertex of a region that is in the mask."""
    index, _, names = nib.freesurfer.read_annot(subject / "label/lh.regions.annot")
    in_region = np.flatnonzero(index == names.index(structure.encode()))
    in_mask = nib.freesurfer.read_label(subject / "label/lh.kept.label")
    vertices = np.intersect1d(in_region, in_mask)

    thickness = nib.freesurfer.read_morph_data(subject / "surf/lh.thickness")
    volumes = nib.freesurfer.read_morph_data(subject / "surf/lh.volume")
    areas = plain_vertex_areas(*load_sphere(subject / "surf/lh.white"))
    return thickness[vertices], volumes[vertices], areas[vertices]


def test_region_tables_leave_out_masked_vertices(cohort, output):
    long = read_table(output / "group/hemi-L_seg-regions_regions.tsv")
    long = long.set_index(["participant_id", "structure", "measure"])
    wide = read_table(output / "group/hemi-L_seg-regions_desc-regions_wide.tsv")
    wide = wide.set_index("participant_id")

    for name in SUBJECTS:
        thickness, volumes, areas = read_region(cohort / name, "region03")
        mean_thickness = pytest.approx(np.average(thickness, weights=areas), rel=1e-5)
        total_volume = pytest.approx(volumes.sum(), rel=1e-5)

        assert long["mean"][name, "region03", "thickness"] == mean_thickness
        assert long["sum"][name, "region03", "volume"] == total_volume
        assert wide.region03_thickness[name] == mean_thickness
        assert wide.region03_volume_sum[name] == total_volume


def test_the_model_of_a_regions_volume_is_fitted_to_each_subjects_sum(cohort, output, tmp_path):
    covariates = FREESURFER / "participants.tsv"
    model = ["--table", covariates, "--formula", "age", "--test", "age", "--measure", "volume"]
    inference = ["--correction", "max", "--permutations", 19]
    command("sdtool", "glm", output, *model, *inference, "-o", tmp_path)

    total_volumes = []
    for name in SUBJECTS:
        _, volumes, _ = read_region(cohort / name, "region03")
        total_volumes.append(volumes.sum())
    ages = read_table(covariates).set_index("participant_id").age[SUBJECTS]
    expected = stats.linregress(ages, total_volumes)

    regions = read_table(tmp_path / "regions.tsv").set_index("structure")
    assert "region03" in regions.index
    assert regions.effect["region03"] == pytest.approx(expected.slope, rel=1e-3)
    assert regions.p["region03"] == pytest.approx(expected.pvalue, rel=1e-3)


def test_the_classifier_is_of_the_kind_asked_for(output):
    path = output / "tpl-fsaverage/tpl-fsaverage_hemi-L_seg-regions_classifier.npz"
    with np.load(path) as classifier:
        header = json.loads(str(classifier["header"]))
    assert header["kind"] == "vote"


def test_areal_strain_is_positive_where_the_registration_enlarges(group_output):
    folder, _ = group_output
    stem = folder / "sub-07/anat/sub-07_hemi-L_space-study_desc-demons"
    own_sphere, faces = load_sphere(FREESURFER / "sub-07/surf/lh.sphere")
    registered_sphere, _ = load_sphere(f"{stem}_sphere.surf.gii")

    ratios = triangle_areas(registered_sphere, faces) / triangle_areas(own_sphere, faces)
    corners = faces.ravel()
    mean_ratios = np.bincount(corners, weights=np.repeat(ratios, 3)) / np.bincount(corners)

    areal_strain = nib.load(f"{stem}_strainJ.shape.gii").agg_data()
    assert areal_strain == pytest.approx(np.log2(mean_ratios), abs=1e-3)


def test_the_histogram_of_t_has_shares_of_the_mean_surfaces_area(group_output):
    folder, _ = group_output
    mean_surface = load_sphere(folder / "tpl-study/tpl-study_hemi-L_desc-mean_white.surf.gii")
    areas = plain_vertex_areas(*mean_surface)
    t = nib.load(folder / "group/hemi-L_space-study_stat-t_depth.shape.gii").agg_data()

    histogram = read_table(folder / "group/hemi-L_space-study_stat-t_histogram.tsv")
    bins = histogram[histogram.measure == "depth"]
    assert len(bins) > 10
    for row in bins.itertuples():
        in_bin = (row.t_from <= t) & (t < row.t_to)
        assert row.share == pytest.approx(areas[in_bin].sum() / areas.sum(), abs=1e-4)
