"""The report, in a real browser."""

import html
import json
import os
import re
import subprocess

import numpy as np
import pytest

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import read_labels, write_labels, write_maps
from nipype_sd.labels import Parcellation
from nipype_sd.reports.page import render_report, render_section
from nipype_sd.reports.render import DEPTH_COLOURS, lateral_and_medial

from helpers import command, tool

NASTY = "<img src=x onerror=\"document.title='run'\"> & co"
PROBE = """<script>addEventListener("load", () => {
  const rows = () => [...document.querySelectorAll("#subjects-L tbody tr:not([hidden])")];
  const column = (i) => rows().map((row) => row.cells[i].textContent);
  const seen = {title: document.title, first: column(1)};
  seen.flagged = column(1).filter((_, i) => rows()[i].className);
  const heading = document.querySelectorAll("#subjects-L th")[2];
  heading.click(); seen.up = column(2); heading.click(); seen.down = column(2);
  const box = document.querySelector("input");
  box.value = "sub-03"; box.dispatchEvent(new Event("input")); seen.found = column(1);
  seen.structures = [...document.querySelectorAll("#structures-L .name")].map((c) => c.textContent);
  seen.pictured = [...document.querySelectorAll(".outliers b")].map((c) => c.textContent);
  seen.images = [...document.images].map((image) => image.naturalWidth);
  seen.fetched = performance.getEntriesByType("resource").length;
  document.body.textContent = JSON.stringify(seen);
});</script>"""


def browse(content, folder):
    (folder / "probe.html").write_text(content.replace("</body>", PROBE + "</body>"), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    words = [tool("chromium"), *(f"--{flag}" for flag in flags.split())]
    words += [f"--user-data-dir={folder / 'profile'}", (folder / "probe.html").as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def test_a_subject_of_noise_is_flagged_first_and_names_stay_text(small_cohort, tmp_path):
    for seed, name in enumerate(("sulc", "curv")):
        write_maps(
            small_cohort / f"sub-03/surf/lh.{name}", np.random.default_rng(seed).normal(size=2562)
        )
    for path in small_cohort.glob("*/label/*.annot"):
        labels = read_labels(path)
        table = {name.replace("region01", NASTY): colour for name, colour in labels.table.items()}
        write_labels(path, Parcellation(labels.index, table))
    output = tmp_path / "<b>out"
    command("nipype-sd", small_cohort, output, "group", "--labels", "regions", "--leave-out", 1)
    content = (output / "report.html").read_text("utf-8")
    assert "<b>out" not in content
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', content)
    )
    seen = browse(content, tmp_path)
    assert seen["first"][0] == "sub-03"
    assert seen["flagged"] == seen["pictured"] == seen["found"] == ["sub-03"]
    assert NASTY in seen["structures"]
    assert (seen["title"], seen["fetched"]) == ("nipype_sd report", 0)
    assert len(seen["images"]) == 17
    assert min(seen["images"]) > 0


def test_a_sound_cohort_has_no_flag(group_output, tmp_path):
    seen = browse((group_output[0] / "report.html").read_text("utf-8"), tmp_path)
    assert (len(seen["first"]), seen["flagged"], len(seen["structures"])) == (13, [], 14)


@pytest.mark.slow
def test_two_thousand_subjects_stay_small_and_sortable(group_output, tmp_path):
    fits = np.random.default_rng(0).normal(0.85, 0.02, 2000)
    fits[100:130] = np.linspace(0.1, 0.4, 30)
    rows = [
        {
            "participant_id": f"sub-{i:02d}",
            "r_sulc": fit,
            "r_curv": 0.5,
            "distortion": 0.15,
            "folds": 0,
        }
        for i, fit in enumerate(fits)
    ]
    grid = icosphere(4)
    images = [
        v.draw(grid.vertices[:, 2], DEPTH_COLOURS)
        for v in lateral_and_medial(grid.sphere, grid.vertices, "L")
    ]
    part = render_section(
        hemi="L",
        pictures={"mean": images, "variance": [], "rounds": []},
        registration=rows,
        scores=[row | {"dice": 0.88, "boundary_error": 2.0} for row in rows],
        structures=[],
        borders=[],
        draw_subject=lambda _: images,
    )
    record = json.loads((group_output[0] / "group/hemi-L_run.json").read_text())
    content = render_report(command="", runs=[record], sections=[part])
    assert len(content) < 2e6
    seen = browse(content, tmp_path)
    assert seen["pictured"] == seen["first"][:8] == [f"sub-{i}" for i in range(100, 108)]
    assert seen["up"] == seen["down"][::-1] == [f"{fit:.3f}" for fit in np.sort(fits)]


@pytest.mark.parametrize(("hemi", "front"), [("L", 0), ("R", -1)])
def test_a_lateral_view_shows_the_outer_side_upright(hemi, front):
    grid = icosphere(4)
    view = lateral_and_medial(grid.sphere, grid.vertices, hemi)[0]
    picture = np.full((view.height * 440, 3), np.nan)
    picture[view.covered_pixels] = view.location.interpolate(grid.vertices)
    picture = picture.reshape(view.height, 440, 3)
    assert picture[220, 220, 0] == pytest.approx(-1 if hemi == "L" else 1, abs=0.01)
    assert picture[20, 220, 2] > 0.9
    assert picture[220, 20:-20, 1][front] > 0.9
