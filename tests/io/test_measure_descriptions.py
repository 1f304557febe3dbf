"""What a measure is: by the option, then by its sidecar, and then by a name that is known whole."""

import json

import pytest

from nipype_sd.errors import InputError
from nipype_sd.io.descriptions import Source
from nipype_sd.io.descriptions.measures import (
    MeasureDescription,
    describe_measure,
    describe_measure_file,
    may_be_amount,
    measure_in_file_name,
)


@pytest.mark.parametrize(
    "file_name",
    [
        "lh.area",
        "rh.area.pial",
        "lh.pialArea",
        "lh.volume",
        "lh.area.fwhm10.fsaverage.mgh",
        "lh.white.avg.area.mgh",
        "resampled_lh.area.mid",
        "area.shape.gii",
        "lh.area.sub-01_T1w",
        "100307.L.midthickness_va.32k_fs_LR.shape.gii",
        "sub-01_hemi-L_desc-pial_area.shape.gii",
        "sub-01_hemi-L_space-study_desc-fwhm2p5_areapial.shape.gii",
        "hemi-L_space-study_stat-mean_whitearea.shape.gii",
        "tpl-fsLR_hemi-L_den-32k_desc-vaavg_midthickness.shape.gii",
    ],
)
def test_a_file_of_areas_or_volumes_is_an_amount(file_name):
    description = describe_measure_file(file_name)
    assert description.is_amount
    assert description.source is Source.NAME


@pytest.mark.parametrize(
    ("file_name", "is_doubtful"),
    [
        ("lh.distribution_volume", True),
        ("lh.area.zscore.mgh", True),
        ("tstat_lh.area.mgh", True),
        ("lh.surfaceAreaRatio", True),
        ("sub-01_hemi-L_desc-distribution_volume.shape.gii", True),
        ("100307.L.midthickness_va_norm.32k_fs_LR.shape.gii", True),
        ("hemi-L_space-study_stat-t_area.shape.gii", False),
        ("sub-01_space-study_meas-asymmetry_area.shape.gii", False),
        ("100307.L.ArealDistortion_FS.native.shape.gii", False),
        ("lh.curvature", False),
        ("lh.thickness", False),
    ],
)
def test_a_name_that_only_contains_the_word_is_a_map(file_name, is_doubtful):
    description = describe_measure_file(file_name)
    assert not description.is_amount
    assert may_be_amount(measure_in_file_name(file_name), description) == is_doubtful


def test_only_sulc_and_curv_themselves_have_a_sign_convention():
    assert describe_measure("sulc").folding == "sulc"
    assert describe_measure("curv.pial").folding == "curv"
    assert describe_measure_file("lh.curv").folding == "curv"
    for name in ("curvedness", "sulcalwidth", "curv_index", "curvature", "depth"):
        assert describe_measure(name).folding is None


def test_zero_is_missing_only_in_a_thickness():
    assert describe_measure("thickness").zero_is_missing
    assert describe_measure("corrThickness").zero_is_missing
    assert not describe_measure("thickness_change").zero_is_missing


def test_the_option_outranks_the_sidecar_which_outranks_the_name(tmp_path):
    path = tmp_path / "sub-01_hemi-L_area.shape.gii"
    (tmp_path / "sub-01_hemi-L_area.json").write_text(json.dumps({"MeasureKind": "map"}))

    by_sidecar = describe_measure("area", path)
    assert (by_sidecar.kind, by_sidecar.source) == ("map", Source.SIDECAR)
    assert not may_be_amount("area", by_sidecar)
    by_option = describe_measure("area", path, kind="amount")
    assert (by_option.kind, by_option.source) == ("amount", Source.OPTION)


@pytest.mark.parametrize("content", ['{"MeasureKind": "sum"}', "[]", "{"])
def test_a_faulty_sidecar_is_named(tmp_path, content):
    (tmp_path / "lh.pet.json").write_text(content)
    with pytest.raises(InputError, match=r"lh\.pet\.json"):
        describe_measure("pet", tmp_path / "lh.pet.mgh")


@pytest.mark.parametrize("name", ["area", "thickness", "sulc", "myelin"])
def test_a_description_is_read_back_from_its_sidecar_fields(name):
    description = describe_measure(name)
    fields = json.loads(json.dumps(description.sidecar_fields()))
    assert MeasureDescription.from_sidecar_fields(fields) == description


def test_a_statistic_of_areas_is_not_an_area():
    area = describe_measure("area")
    assert area.of_statistic("mean").is_amount
    assert not area.of_statistic("t").is_amount
