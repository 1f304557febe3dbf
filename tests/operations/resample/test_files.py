"""What goes into sdtool resample comes out, as nibabel reads it."""

import nibabel as nib
import numpy as np
import pytest
from nibabel import gifti

from nipype_sd.geometry import vertex_areas
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import read_labels, read_maps, write_sphere

from helpers import sdtool

FINE, COARSE = icosphere(4).sphere, icosphere(2).sphere
BANDS, COARSE_BANDS = (np.digitize(s.vertices[:, 2], [-0.4, 0.1, 0.55]) for s in (FINE, COARSE))
COLOURS = np.array([[25, 5, 25, 0], [9, 0, 0, 0], [0, 9, 0, 0], [0, 0, 9, 0]])


@pytest.fixture
def resample(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, sphere in (("fine", FINE), ("coarse", COARSE)):
        write_sphere(name, 100 * sphere.vertices, sphere.faces)

    def run(source, output, *options, to="coarse", ok=True):
        spheres = "--from-sphere", "fine", "--to-sphere", to
        return sdtool(capsys, "resample", source, *spheres, "-o", output, *options, ok=ok).err

    return run


def save(path, *arrays, regions=()):
    table = gifti.GiftiLabelTable()
    for key, name in regions:
        table.labels.append(gifti.GiftiLabel(key, 0.5, 0.5, 0.5, 1))
        table.labels[-1].label = name
    with open(path, "wb") as file:  # noqa: PTH123
        file.write(gifti.GiftiImage(darrays=list(arrays), labeltable=table).to_bytes())


def array(values, intent="none", dtype="f4", **meta):
    return gifti.GiftiDataArray(np.asarray(values, dtype), intent, meta=meta)


@pytest.mark.parametrize("first", ["unknown", "other"])
def test_an_annotation_keeps_its_numbers_order_and_blanks(resample, first):
    names, index = [first, "Net_2", "Net_10", "Net_2"], np.where(BANDS, BANDS, -1)
    nib.freesurfer.write_annot("a.ANNOT", index, COLOURS, names)
    assert resample("a.ANNOT", "b.Annot", to="fine") == ""
    for ours, theirs in zip(*map(nib.freesurfer.read_annot, ("b.Annot", "a.ANNOT")), strict=True):
        assert np.array_equal(ours, theirs)


def test_keys_with_gaps_and_doubtful_names_survive_every_format(resample):
    keys, regions = np.array([1007, 0, 12, 3]), [(12, "x"), (1007, "x"), (3, ""), (0, "???")]
    save("a.label.gii", array(keys[BANDS], "label", "i4"), regions=regions)
    for name in ("b.label.gii", "b.annot", "b.mgz"):
        assert resample("a.label.gii", name) == ""
    assert [(a.key, a.label) for a in nib.load("b.label.gii").labeltable.labels] == [
        (key, name or "3") for key, name in regions
    ]
    index, _, names = nib.freesurfer.read_annot("b.annot")
    assert (names[12], names[1007]) == (b"x", b"x")
    for found in (nib.load("b.label.gii").agg_data(), index, nib.load("b.mgz").get_fdata().ravel()):
        assert np.array_equal(found, keys[COARSE_BANDS])
    assert read_labels("b.annot").numbering == {"???": 0, "3": 3, "x": 12, "x #1007": 1007}


@pytest.mark.parametrize(
    ("name", "intent", "dtype", "regions", "guess"),
    [
        ("a.gii", "label", "i4", (), False),
        ("a.LABEL.GII", "none", "f4", (), False),
        ("a.gii", "shape", "f4", [(0, "a"), (10, "b")], False),
        ("a.gii", "none", "i4", (), True),
        ("a.shape.gii", "shape", "f4", [(0, "???")], True),
    ],
)
def test_whole_numbers_are_not_blended(resample, name, intent, dtype, regions, guess):
    save(name, array(10 * BANDS, intent, dtype), regions=regions)
    assert ("warning" in resample(name, "b.gii", "--interpolation", "area")) == guess
    assert set(nib.load("b.gii").agg_data()) == {0, 10, 20, 30}
    resample(name, "c.gii", "--interpolation", "area", "--kind", "map") if guess else None
    assert not guess or len(set(nib.load("c.gii").agg_data())) > 4


def test_several_parcellations_in_one_file(resample):
    save("a.label.gii", *(array(k * BANDS, "label", "i4", Name=str(k)) for k in (1, 5)))
    resample("a.label.gii", "b.label.gii")
    assert np.array_equal(nib.load("b.label.gii").agg_data(), [COARSE_BANDS, 5 * COARSE_BANDS])


def test_a_lost_region_is_named(resample):
    alone = np.abs(FINE.vertices @ COARSE.vertices.T).max(axis=1).argmin()
    keys = 1 + (np.arange(len(BANDS)) == alone)
    save("a.label.gii", array(keys, "label", "i4"), regions=[(1, "all"), (2, "speck"), (3, "no")])
    assert "warning: b.label.gii: lacks speck," in resample("a.label.gii", "b.label.gii")


def test_a_series_keeps_its_step_names_and_intent_between_formats(resample):
    frames = [
        array(k * FINE.vertices[:, 0], "time series", TimeStep="720", Name=f"t{k}") for k in (1, 2)
    ]
    save("a.func.gii", *frames)
    resample("a.func.gii", "b.func.gii")
    assert [dict(a.meta) for a in nib.load("b.func.gii").darrays] == [dict(a.meta) for a in frames]
    resample("a.func.gii", "b.MGZ", to="fine")
    resample("b.MGZ", "c.func.gii")
    found = nib.load("c.func.gii")
    assert found.darrays[0].meta["TimeStep"] == "720"
    assert np.allclose(found.agg_data(), np.outer(COARSE.vertices[:, 0], [1, 2]), atol=1e-4)


def test_maps_beside_a_mesh_stay_beside_it(resample):
    shape = FINE.vertices * [30, 60, 40]
    mesh = array(shape, "pointset", Name="central"), array(FINE.faces, "triangle", "i4")
    save("a.gii", *mesh, array(shape[:, 0], "t test"))
    resample("a.gii", "b.gii")
    points, faces, values = nib.load("b.gii").darrays
    assert (points.meta["Name"], values.intent) == ("central", 3)
    assert np.array_equal(faces.data, COARSE.faces)
    assert np.allclose(values.data, points.data[:, 0], atol=1e-4)
    assert "not its maps" in resample("a.gii", "b.white")


def test_node_indices_place_the_values(resample):
    nodes = np.random.default_rng(0).permutation(np.flatnonzero(BANDS))
    save("a.func.gii", array(nodes, "node index", "i4"), array(FINE.vertices[nodes, 0]))
    resample("a.func.gii", "b.func.gii", to="fine")
    expected = np.where(BANDS, FINE.vertices[:, 0], np.nan)
    assert np.allclose(read_maps("b.func.gii")[:, 0], expected, atol=1e-4, equal_nan=True)


@pytest.mark.parametrize(
    ("name", "options"), [("lh.area.pial", []), ("lh.volume", []), ("lh.x", ["--kind", "amount"])]
)
def test_areas_keep_their_total(resample, name, options):
    areas = vertex_areas(FINE.vertices * [30, 60, 40], FINE.faces)
    nib.freesurfer.write_morph_data(name, areas)
    resample(name, "b.mgh", *options)
    found = read_maps("b.mgh")[:, 0]
    assert found.sum() == pytest.approx(areas.sum(), rel=1e-5)
    assert np.allclose(found, vertex_areas(COARSE.vertices * [30, 60, 40], COARSE.faces), rtol=0.1)
