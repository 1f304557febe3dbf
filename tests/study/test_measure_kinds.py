"""A measure's kind, sign, name and medial wall, as they show in a study's written files."""

import json
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.freesurfer import read_annot, read_geometry, read_morph_data, write_morph_data

from nipype_sd.errors import InputError
from nipype_sd.io import find_subjects, write_maps
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.study import Results, run_study

from helpers import command, plain_vertex_areas, touch, write_subject, write_vertex_list

AS_REGISTERED = ("--use-registration", "sphere", "--atlas", "fsaverage", "--no-report")


def add_subject(folder, hemi="L", **maps):
    """Write fsaverage as a subject, with these maps."""
    side = f"{hemi.lower()}h"
    write_subject(folder, fsaverage5(hemi), side)
    (folder / "label").mkdir(exist_ok=True)
    for name, values in maps.items():
        write_morph_data(folder / f"surf/{side}.{name}", values)
    return folder


def find_wall(hemi="L"):
    """A cap with a tenth of the vertices, to stand for the medial wall."""
    return fsaverage5(hemi).sphere.vertices[:, 0] > 0.8


def run_group(root, *options, ok=True):
    arguments = root / "in", root / "out", "group", *AS_REGISTERED, "--nprocs", 1
    return command("nipype-sd", *arguments, *options, ok=ok)


def whole_hemisphere(results, measure, column):
    return results.table("regions").set_index("measure")[column][measure]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One run, with a subject that has a cortex label, and measures of many names."""
    root = tmp_path_factory.mktemp("kinds")
    wall = find_wall()
    ones = np.ones(len(wall))
    maps = {
        "myelin": np.where(wall, 0, 1.5),
        "distribution_volume": 4.5 * ones,
        "cells": 2 * ones,
        "cells_sum": 3 * ones,
        "area": 5 * ones,
        "depth": 7 * ones,
        "whitearea": 8 * ones,
    }
    subject = add_subject(root / "in/a", **maps)
    write_vertex_list(subject / "label/lh.cortex.label", np.flatnonzero(~wall))
    measures = [*maps, "cells:amount", "area:map", "whitearea:map", "sulc"]
    done = run_group(root, "--fwhm", 10, "--measures", *measures)
    return SimpleNamespace(results=Results(root / "out"), printed=done.stderr, wall=wall)


def test_a_name_that_hints_at_an_amount_is_averaged_with_a_warning(study):
    assert np.nanmedian(study.results.maps("distribution_volume").values) == pytest.approx(4.5)
    assert whole_hemisphere(study.results, "distribution_volume", "mean") == pytest.approx(4.5)
    (warning,) = [line for line in study.printed.splitlines() if "warning" in line]
    assert "distribution_volume:map or distribution_volume:amount" in warning


def test_the_option_settles_a_measures_kind(study):
    total = 2 * np.count_nonzero(~study.wall)
    assert np.nansum(study.results.maps("cells").values) == pytest.approx(total, rel=1e-4)
    assert whole_hemisphere(study.results, "cells", "sum") == pytest.approx(total)
    assert np.allclose(study.results.maps("area").values, 5, atol=1e-3)


def test_the_cortex_label_keeps_the_wall_out_of_smoothing_and_means(study):
    (myelin,) = study.results.maps("myelin").values
    assert np.allclose(myelin[~study.wall], 1.5, atol=1e-3)
    assert np.isnan(myelin[study.wall]).mean() > 0.8
    assert whole_hemisphere(study.results, "myelin", "mean") == pytest.approx(1.5)


def test_a_map_keeps_the_kind_that_it_was_resampled_as(tmp_path):
    surf = add_subject(tmp_path / "in/a", cells=np.full(10242, 2.0)) / "surf"
    spheres = ["--from-sphere", surf / "lh.sphere", "--to-sphere", surf / "lh.sphere"]
    for name in ("lh.first.shape.gii", "lh.second.mgh"):
        options = ["--kind", "amount", "-o", surf / name]
        command("sdtool", "resample", surf / "lh.cells", *spheres, *options)

    run_group(tmp_path, "--measures", "first", "second")
    for measure in ("first", "second"):
        total = whole_hemisphere(Results(tmp_path / "out"), measure, "sum")
        assert total == pytest.approx(2 * 10242, rel=1e-3)


def test_a_measure_may_have_the_name_of_a_surface(tmp_path):
    subject = add_subject(tmp_path / "in/a")
    write_maps(subject / "surf/lh.white.mgh", np.full(10242, 7.0))
    run_group(tmp_path, "--measures", "white")
    assert np.allclose(Results(tmp_path / "out").maps("white").values, 7)


def test_sulcal_depth_keeps_its_values_in_the_wall(study):
    assert np.isfinite(study.results.maps("sulc").values).all()


def test_a_built_in_map_steps_aside_for_a_measure_of_its_name(study):
    results = study.results
    brain = fsaverage5("L")
    assert np.allclose(results.group_map("depth")[~study.wall], 7, atol=1e-3)
    assert np.allclose(results.group_map("whitearea")[~study.wall], 8, atol=1e-3)

    (built_in,) = results.folder.glob("group/*stat-mean_builtindepth.shape.gii")
    assert np.corrcoef(nib.load(built_in).agg_data(), brain.sulc)[0, 1] > 0.95
    assert np.corrcoef(results.group_map("curvature"), brain.curv)[0, 1] > 0.8
    total_area = plain_vertex_areas(brain.white, brain.sphere.faces).sum()
    assert results.areas().sum() == pytest.approx(total_area, rel=1e-4)


def test_a_measure_called_histogram_does_not_take_the_tables_sidecar(tmp_path):
    add_subject(tmp_path / "in/a", histogram=1.0 + find_wall())
    run_group(tmp_path, "--measures", "histogram")
    (table,) = tmp_path.glob("out/group/*histogram.tsv")
    (t_map,) = tmp_path.glob("out/group/*stat-t_histogram.shape.gii")
    assert table.name.split(".")[0] != t_map.name.split(".")[0]


def test_the_wide_table_has_a_column_for_every_figure(study):
    (row,) = study.results.table("regions_wide").to_dict("records")
    figures = {name.removeprefix("whole hemisphere_"): value for name, value in row.items()}
    assert figures["area"] == pytest.approx(5)
    assert figures["builtinarea"] == whole_hemisphere(study.results, "area", "area")
    assert figures["cells_sum"] == pytest.approx(2 * np.count_nonzero(~study.wall))
    assert figures["cells_sum_mean"] == pytest.approx(3)


def test_a_rerun_follows_a_changed_kind_and_a_new_cortex_label(tmp_path):
    wall = find_wall()
    subject = add_subject(tmp_path / "in/a", thickness=2.5 * ~wall, myelin=1.5 * ~wall)

    printed = run_group(tmp_path, "--measures", "thickness", "myelin").stderr
    assert whole_hemisphere(Results(tmp_path / "out"), "thickness", "mean") == pytest.approx(2.5)
    (warning,) = [line for line in printed.splitlines() if "warning" in line]
    assert "lh.myelin: has a large patch of zeros" in warning
    assert str(subject / "label/lh.cortex.label") in warning

    write_vertex_list(subject / "label/lh.cortex.label", np.flatnonzero(~wall))
    printed = run_group(tmp_path, "--measures", "thickness", "myelin").stderr
    assert "patch of zeros" not in printed
    assert whole_hemisphere(Results(tmp_path / "out"), "myelin", "mean") == pytest.approx(1.5)

    run_group(tmp_path, "--measures", "thickness:amount", "myelin")
    results = Results(tmp_path / "out")
    assert whole_hemisphere(results, "thickness", "sum") == pytest.approx(2.5 * np.sum(~wall))


def test_cifti_negates_only_sulc_and_curv(tmp_path, templates):
    for hemi in "LR":
        sulc = fsaverage5(hemi).sulc
        add_subject(tmp_path / "in/a", hemi, sulcalwidth=5 + np.tanh(sulc))
    run_group(tmp_path, "--cifti-output", "--measures", "sulc", "sulcalwidth")

    (sulc,) = nib.load(next(tmp_path.glob("out/sub-a/*/*_sulc.dscalar.nii"))).get_fdata()
    (width,) = nib.load(next(tmp_path.glob("out/sub-a/*/*_sulcalwidth.dscalar.nii"))).get_fdata()
    assert 4 <= width.min() < width.max() <= 6
    assert np.corrcoef(sulc, width)[0, 1] < -0.9


def test_a_faulty_cortex_label_or_an_empty_thickness_is_refused(tmp_path):
    wall = find_wall()
    subject = add_subject(tmp_path / "in/a", thickness=2.5 * ~wall)
    write_vertex_list(subject / "label/lh.cortex.label", [1, 2, 3])
    add_subject(tmp_path / "in/b", thickness=0.0 * wall)

    printed = run_group(tmp_path, "--measures", "thickness", ok=False).stderr
    assert "a/label/lh.cortex.label: has only 0% of the vertices" in printed
    assert "b/surf/lh.thickness: is 0 or NaN all over the cortex" in printed


def test_sidecars_that_disagree_on_a_kind_are_refused(tmp_path):
    for name in "ab":
        subject = add_subject(tmp_path / "in" / name)
        write_maps(subject / "surf/lh.cells.shape.gii", 1.0 + find_wall())
    (subject / "surf/lh.cells.json").write_text(json.dumps({"MeasureKind": "amount"}))

    printed = run_group(tmp_path, "--measures", "cells", ok=False).stderr
    assert "b/surf/lh.cells.shape.gii: is of the kind amount according to its sidecar" in printed


@pytest.mark.parametrize(
    ("measures", "message"),
    [(["area:sum"], "'sum' is not a kind"), (["area:map", "area:amount"], "has both")],
)
def test_an_unknown_or_contradictory_kind_is_refused(tmp_path, measures, message):
    with pytest.raises(InputError, match=message):
        run_study(tmp_path, tmp_path / "out", "group", measures=measures)


@pytest.mark.parametrize(
    ("pattern", "white", "measure", "cortex"),
    [
        (
            "sub-a/anat/sub-a_hemi-L_{}.gii",
            "white.surf",
            "curv",
            "desc-cortex_mask.label",
        ),
        (
            "a/MNINonLinear/Native/a.L.{}.gii",
            "white.native.surf",
            "curvature",
            "roi.native.shape",
        ),
    ],
)
def test_other_tools_cortex_and_curvature_are_known(tmp_path, pattern, white, measure, cortex):
    touch(tmp_path, pattern.format(white), pattern.format(cortex))

    (subject,) = find_subjects(tmp_path, "L", measures=[measure])
    assert subject.cortex == tmp_path / pattern.format(cortex)
    assert subject.cortex in subject.paths()
    assert subject.descriptions[measure].folding == "curv"
    assert subject.mask is None

    (subject,) = find_subjects(tmp_path, "L")
    assert subject.cortex is None


def measure_own_aparc(subject, side):
    """Each region's area, and its thickness averaged both ways, under the subject's own aparc."""
    areas = plain_vertex_areas(*read_geometry(subject / f"surf/{side}.white"))
    thickness = read_morph_data(subject / f"surf/{side}.thickness")
    keys, _, names = read_annot(subject / f"label/{side}.aparc.annot")

    rows = []
    for key in np.unique(keys[keys >= 0]):
        inside = keys == key
        row = {"hemi": side[0].upper(), "structure": names[key].decode()}
        row["own_area"] = areas[inside].sum()
        row["own_plain"] = thickness[inside].mean()
        row["own_weighted"] = np.average(thickness[inside], weights=areas[inside])
        rows.append(row)
    return rows


def test_real_regions_beside_the_wall_are_as_thick_as_under_the_own_aparc(
    real_data, tmp_path, monkeypatch
):
    """With pytest's -s, this prints the figures that docs/study.md quotes."""
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(real_data / "templateflow"))
    options = "--measures", "thickness", "--parcellations", "aparc", "--nprocs", 1
    done = command("nipype-sd", real_data / "freesurfer8", tmp_path, "participant", *options)
    assert "warning" not in done.stderr

    subject = real_data / "freesurfer8/OASIS_0001"
    own = pd.DataFrame(measure_own_aparc(subject, "lh") + measure_own_aparc(subject, "rh"))
    table = own.merge(Results(tmp_path).table("regions", parcellation="aparc"))
    table = table.set_index(["structure", "hemi"]).sort_index()
    table["by_weighting"] = (table.own_weighted - table.own_plain).abs()
    table["by_both"] = (table["mean"] - table.own_plain).abs()
    columns = ["own_plain", "own_weighted", "mean", "own_area", "area"]
    print(table.loc[["entorhinal", "parahippocampal", "insula"], columns].round(2))
    print(table[["by_weighting", "by_both"]].agg(["count", "median", "max"]).round(2))

    beside_wall = table.loc[["entorhinal", "parahippocampal"]]
    assert len(beside_wall) == 4
    assert np.allclose(beside_wall["mean"], beside_wall.own_weighted, rtol=0, atol=0.1)
    area_ratio = table.area / table.own_area
    assert (area_ratio["entorhinal"] > 1.2).all()
    assert (area_ratio["insula"] < 1).all()
