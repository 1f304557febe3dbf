"""``sdtool glm --maps``, on maps that are already on a standard mesh."""

import json
import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.gifti.parse_gifti_fast import GiftiImageParser
from nipype import Node

from nipype_sd.errors import InputError
from nipype_sd.geometry.mesh import vertex_areas
from nipype_sd.interfaces import GroupModel
from nipype_sd.io import write_labels, write_maps
from nipype_sd.io.files import write_surface
from nipype_sd.io.formats.tables import write_json
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.io.stored.dataset import describe_output_folder
from nipype_sd.labels import Parcellation
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.glm.inputs import read_glm_inputs
from nipype_sd.operations.glm.maps import mean_by_area
from nipype_sd.operations.glm.options import GlmOptions

from helpers import sdtool

N = 10_242
IDS = [f"{number:03d}" for number in range(1, 9)]
AGES = [20, 31, 45, 52, 58, 66, 73, 80]
PATTERN = "maps/{ID}_{hemi}.mgh"


@pytest.fixture(autouse=True)
def _work_offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "no-templates"))


def wall(hemi="L"):
    return fsaverage5(hemi).sphere.vertices[:, 0] > 0.85


def write_study(path="maps/{}_{}.mgh", names=IDS, words=("lh", "rh"), **columns):
    """Write a table and a map for each name and side. Return the maps, (n_sides, n_names, N)."""
    maps = np.random.default_rng(0).normal(3, 0.1, (len(words), len(names), N)).astype("f4")
    for side, word in enumerate(words):
        for name, values in zip(names, maps[side], strict=True):
            write_maps(path.format(name, word), values)
    write_table(**(columns or {"ID": names, "age": AGES}))
    return maps


def write_table(**columns):
    pd.DataFrame(columns).to_csv("table.csv", index=False)


def read(maps=PATTERN, **options):
    defaults = {"space": "fsaverage5", "formula": "age", "test": ["age"]}
    with collect_warnings() as warnings:
        options = GlmOptions(maps=maps, table=Path("table.csv"), **(defaults | options))
        inputs = read_glm_inputs(options)
    return inputs, "\n".join(warnings)


def scan_names(inputs):
    return [str(scan) for scan in inputs.covariates.scans]


@pytest.mark.slow
def test_the_command_writes_the_slope_and_leaves_out_the_wall(capsys):
    maps = write_study(words=["lh"])[0] - np.float32(0.05) * np.array(AGES, "f4")[:, None] + 5
    maps[:, wall()] = 0
    for name, values in zip(IDS, maps, strict=True):
        write_maps(f"maps/{name}_lh.mgh", values)
    is_top = fsaverage5("L").sphere.vertices[:, 2] > 0
    write_labels("lh.halves.annot", Parcellation(1 * is_top, {"low": (1, 2, 3), "top": (4, 5, 6)}))

    words = ["--maps", PATTERN, "--space", "fsaverage5", "--hemi", "L", "--table", "table.csv"]
    words += ["--formula", "age", "--test", "age", "--parcellation", "{hemi}.halves.annot"]
    printed = sdtool(capsys, "glm", *words, "--permutations", 39, "--alpha", 0.2, "-o", "out")

    assert f"missing at the {wall().sum()} vertices" in printed.out
    effect = nib.load("out/hemi-L_stat-effect_statmap.shape.gii").agg_data()
    slopes = np.polyfit(AGES, maps, 1)[0]
    assert np.isnan(effect[wall()]).all()
    np.testing.assert_allclose(effect[~wall()], slopes[~wall()], atol=1e-5)

    areas = vertex_areas(fsaverage5("L").white, fsaverage5("L").sphere.faces)
    top = is_top & ~wall()
    regions = pd.read_csv("out/regions.tsv", sep="\t").set_index("structure")
    assert regions.effect["top"] == pytest.approx(np.average(slopes[top], weights=areas[top]), 1e-3)
    sizes = pd.read_csv("out/clusters.tsv", sep="\t").size_mm2
    assert sizes.sum() == pytest.approx(areas[~wall()].sum(), rel=0.01)
    assert "white surface of fsaverage5" in json.loads(Path("out/glm.json").read_text())["Areas"]


@pytest.mark.parametrize(
    ("path", "words", "pattern"),
    [
        ("{}/surf/{}.thickness", ("lh", "rh"), "{my id}/surf/{hemi}.thickness"),
        ("sub-{}_hemi-{}_x.shape.gii", "LR", "sub-{my id}_hemi-{hemi}_x.shape.gii"),
    ],
)
def test_maps_are_joined_by_their_names_in_any_format(path, words, pattern):
    names = ["a{b}", "a*", "a[1]", "a1", "x_L_1", "007", "7", "é"]
    maps = write_study(path, names, words, **{"my id": names[::-1], "age": AGES})
    inputs, warnings = read(pattern)
    assert scan_names(inputs) == names[::-1] and not warnings
    np.testing.assert_array_equal(inputs.vertex_values, np.hstack(maps)[::-1])


@pytest.mark.parametrize("ids", [range(1, 9), [f"sub-{name}" for name in IDS]])
def test_ids_that_are_spelt_otherwise_find_their_files_with_a_warning(ids):
    maps = write_study(ID=ids, age=AGES)
    inputs, warnings = read()
    assert "ID was written as 001" in warnings
    np.testing.assert_array_equal(inputs.vertex_values, np.hstack(maps))


@pytest.mark.parametrize(
    ("pattern", "columns"),
    [
        ("{name}_{visit}", {"name": list("aabbccdd"), "visit": ["ses-1", "ses-2"] * 4}),
        ("{MRI ID}", {"MRI ID": IDS, "Subject ID": list("aabbccdd")}),
        ("{ID}", {"ID": [f"sub-{name}_ses-{visit}" for name in "abcd" for visit in (1, 2)]}),
        ("{name}_{visit}", {"ID": IDS, "name": list("aabbccdd"), "visit": [1, 2] * 4}),
    ],
)
def test_repeat_scans_are_seen_as_one_persons(pattern, columns):
    names = [pattern.format(**row) for row in pd.DataFrame(columns).to_dict("records")]
    write_study(names=names, words=["lh"], **columns, age=np.repeat(AGES[:4], 2))
    inputs, _ = read(f"maps/{pattern}_lh.mgh")
    people = [scan.person.removeprefix("sub-") for scan in inputs.covariates.scans]
    assert people == list("aabbccdd") and len(set(inputs.covariates.scans)) == 8


def test_ids_that_recur_in_another_folder_get_a_warning():
    sites = list("aaaabbbb")
    names = [f"{site}/{name}" for site, name in zip(sites, IDS[:4] * 2, strict=True)]
    write_study(names=names, words=["lh"], site=sites, ID=IDS[:4] * 2, age=AGES[:4] * 2)
    assert "differ in site count as repeat scans" in read("maps/{site}/{ID}_lh.mgh")[1]


def test_a_map_is_never_counted_twice_nor_given_one_of_two_rows():
    write_study(ID=[*IDS, "001", "002"], age=[*AGES, 99, AGES[1]])
    inputs, warnings = read()
    assert scan_names(inputs) == IDS[1:]
    assert "001 (lines 2, 10 differ in age)" in warnings

    write_table(ID=IDS * 2, age=range(16))
    with pytest.raises(InputError, match="add a column to --maps"):
        read()


def test_missing_files_are_left_out_with_a_warning():
    write_study()
    for name in ("001_lh", "001_rh", "002_rh"):
        Path(f"maps/{name}.mgh").unlink()
    inputs, warnings = read()
    assert scan_names(inputs) == IDS[1:] and np.isnan(inputs.vertex_values[0, N:]).all()
    assert "no map: 001 (line 2)" in warnings and "R is tested without 002" in warnings


def test_one_hemisphere_is_tested_alone():
    write_study(words=["rh"])
    inputs, warnings = read()
    assert [mesh.hemi for mesh in inputs.measure.meshes] == ["R"]
    assert "001_lh.mgh: is missing, as is every other map of hemisphere L" in warnings
    assert not read(hemi=["R"])[1] and not read("maps/{ID}_rh.mgh")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maps": "mops/{ID}_{hemi}.mgh"}, "mops/001_lh.mgh: is missing"),
        ({"maps": "maps/*{ID}_{hemi}.mgh"}, "takes no wildcards"),
        ({"maps": "maps/001_{hemi}.mgh"}, "names no column"),
        ({"maps": "maps/{who}_{hemi}.mgh"}, "has no column who"),
        ({"maps": "maps/{ID_{hemi}.mgh"}, "no part of a field"),
        ({"maps": "maps/{ID}_lh.mgh", "hemi": ["R"]}, "is named as of hemisphere L"),
        ({"space": "fsaverage6"}, "has 10242 vertices, but .* has 40962"),
        ({"space": None}, "needs --space"),
        ({"fwhm": 10}, "smooths nothing"),
        ({"asymmetry": True}, "--symmetric"),
        ({"output_dir": Path("out")}, "takes the place of OUTPUT_DIR"),
        ({"mask": "maps/001_lh.mgh"}, "both hemispheres are tested"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    write_study()
    with pytest.raises(InputError, match=message):
        read(**options)


def test_all_faulty_files_are_listed_at_once():
    write_study("maps/{}_{}.shape.gii")
    write_maps("maps/002_lh.shape.gii", np.ones(N), "R")
    write_maps("maps/003_rh.shape.gii", np.ones(7))
    with pytest.raises(InputError, match=r"002_lh.*marked as of the right.*\n.*003_rh.*has 7 v"):
        read("maps/{ID}_{hemi}.shape.gii")


def test_zeros_are_missing_in_the_wall_and_its_fringe_and_values_elsewhere():
    maps = write_study(words=["lh"])[0]
    x = fsaverage5("L").sphere.vertices[:, 0]
    maps[:, wall()] = 0
    maps[0, x > 0.82] = 0
    maps[1, x < -0.999] = 0
    for name, values in zip(IDS, maps, strict=True):
        write_maps(f"maps/{name}_lh.mgh", values)

    inputs, warnings = read(hemi=["L"])
    assert not warnings
    np.testing.assert_array_equal(np.isnan(inputs.vertex_values), (maps == 0) & (x > 0))
    thickness = read(hemi=["L"], measure="thickness")[0].vertex_values
    np.testing.assert_array_equal(np.isnan(thickness), maps == 0)

    lesions = (maps > 3.15).astype("f4")
    for name, values in zip(IDS, lesions, strict=True):
        write_maps(f"maps/{name}_lh.mgh", values)
    np.testing.assert_array_equal(read(hemi=["L"])[0].vertex_values, lesions)


def test_a_mask_and_a_finer_parcellation_are_put_on_the_mesh():
    maps = write_study(words=["lh"])[0]
    write_maps("lh.roi.mgh", 1.0 * wall())
    index = np.zeros(40_962, int)
    index[:N] = wall()
    write_labels("lh.fine.annot", Parcellation(index, {"out": (1, 2, 3), "in": (4, 5, 6)}))

    inputs, _ = read(hemi=["L"], mask="{hemi}.roi.mgh", parcellation="lh.fine.annot")
    np.testing.assert_array_equal(inputs.vertex_values, np.where(wall(), maps, np.nan))
    assert inputs.region_values.regions == [("L", "in")]


def test_a_node_finds_relative_paths_and_notices_a_changed_map(tmp_path):
    write_study(words=["lh"])
    model = GroupModel(maps=PATTERN, space="fsaverage5", hemi="L", table="table.csv")
    model.inputs.trait_set(formula="age", test="age", permutations=9)
    outputs = Node(model, "model", base_dir=tmp_path / "work").run().outputs
    assert len(pd.read_csv(outputs.design, sep="\t")) == len(IDS)

    before = model.inputs.get_hashval()[1]
    write_maps("maps/003_lh.mgh", np.ones(N + 1))
    assert model.inputs.get_hashval()[1] != before


@pytest.mark.slow
@pytest.mark.parametrize("from_folder", [False, True])
def test_reading_holds_one_copy_of_the_maps(from_folder, monkeypatch):
    # nibabel's buffer of 35 MB would hide a copy of so few maps.
    monkeypatch.setattr(nib.GiftiImage, "parser", lambda **_: GiftiImageParser(buffer_size=65536))
    names = [f"sub-{number:03d}" for number in range(300)]
    path = "study/{0}/anat/{0}_hemi-{1}_space-study_thickness.shape.gii"
    write_study(path, names, "LR", ID=names, age=range(300))
    describe_output_folder(Path("study"))
    start = "study/tpl-study/tpl-study_hemi-{hemi}_"
    for hemi in "LR":
        write_json(Path(f"study/group/hemi-{hemi}_run.json"), {"Space": "study"})
        shape_path = start.format(hemi=hemi) + "desc-mean_white.surf.gii"
        template = fsaverage5(hemi)
        write_surface(shape_path, template.white, template.sphere.faces, hemi, "", None)
        labels = Parcellation(np.zeros(N, int), {"all": (1, 2, 3)})
        write_labels(start.format(hemi=hemi) + "seg-all_dseg.label.gii", labels, hemi)

    options = {"maps": None, "output_dir": Path("study"), "measure": "thickness", "space": None}
    if not from_folder:
        options = {"maps": path.format("{ID}", "{hemi}")}
        options["parcellation"] = start + "seg-all_dseg.label.gii"
    read(**options)  # This imports and compiles.

    tracemalloc.start()
    try:
        inputs, _ = read(**options)
        mean_by_area(inputs.vertex_values, inputs.neighbourhood.areas, np.arange(2 * N))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert inputs.region_values is not None
    assert peak < inputs.vertex_values.nbytes + 14e6  # The meshes take 11 MB, and the maps 25.
