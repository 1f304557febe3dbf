"""Each subject's page, and the pictures of regions."""

import base64
import html
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import find_subject, write_maps
from nipype_sd.labels import Parcellation
from nipype_sd.operations.pages import update
from nipype_sd.reports.comparison import paint_gains
from nipype_sd.reports.page import render_report, render_section
from nipype_sd.reports.render import lateral_and_medial
from nipype_sd.study import run_study

from helpers import FREESURFER, command, slow, tool, write_subject

GRID = icosphere(4)
VIEWS = lateral_and_medial(GRID.sphere, GRID.vertices, "L")
HALVES = Parcellation((GRID.vertices[:, 2] < 0).astype(int), {"top": (9, 9, 9), "low": (0, 0, 99)})


def browse(page, script):
    """What a script returns once Chromium has loaded the page."""
    probe = page.with_name("probe.html")
    code = f"document.body.textContent = JSON.stringify((() => {{ {script} }})())"
    listener = f'<script>addEventListener("load", () => {{ {code} }})</script></body>'
    probe.write_text(page.read_text("utf-8").replace("</body>", listener), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    words = [tool("chromium"), *(f"--{flag}" for flag in flags.split())]
    words += [f"--user-data-dir={page.parent / 'profile'}", probe.as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def colours_of_halves(uri):
    """The colours of a picture of HALVES, above and below its middle."""
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(uri.split(",")[1]))), int)
    return pixels[170, 220], pixels[270, 220]


def hemispheres(page):
    return re.findall(r'<section id="hemi-(.)"', page.read_text("utf-8"))


def participant(cohort, output, *options):
    return command("nipype-sd", cohort, output, "participant", "--nprocs", 1, *options)


@pytest.fixture
def one(tmp_path):
    """A cohort of one, in a folder whose name is not to become HTML."""
    shutil.copytree(FREESURFER / "sub-01", tmp_path / "<b>in" / "sub-01")
    return tmp_path / "<b>in"


def test_a_page_is_made_when_missing_left_alone_and_never_outdated(one, group_output, tmp_path):
    output = tmp_path / "out"
    page = output / "sub-01.html"
    options = ["--atlas", group_output[0], "--hemi", "L"]
    run_study(one, output, "participant", atlas=group_output[0], hemi="L", no_report=True, nprocs=1)
    assert not page.exists()
    sphere = next(output.glob("sub-01/anat/*_sphere.surf.gii"))
    registered_at = sphere.stat().st_mtime_ns

    participant(one, output, *options)
    content = page.read_text("utf-8")
    quality = json.loads(next(output.glob("sub-01/anat/*_sphere.json")).read_text())["Quality"]
    assert f"<dd>{quality['r_sulc']:.3f}</dd>" in content
    assert "<b>regions</b>: predicted labels" in content
    assert "sub-*.html" in (output / ".bidsignore").read_text().split()

    written_at = page.stat().st_mtime_ns
    participant(one, output, *options)
    participant(one, output, *options, "--no-report")
    assert page.stat().st_mtime_ns == written_at

    page.write_text(content[: len(content) // 2], "utf-8")
    next(output.glob("logs/sub-01/*_section.txt")).unlink()
    participant(one, output, *options)
    assert page.read_text("utf-8") == content
    assert sphere.stat().st_mtime_ns == registered_at

    participant(one, output, *options, "--smoothness", 2, "--no-report")
    assert not page.exists()


@pytest.mark.slow
def test_a_doubtful_subjects_page_has_its_warnings_as_text(one, group_output, tmp_path):
    for seed, name in enumerate(("sulc", "curv")):
        write_maps(one / f"sub-01/surf/lh.{name}", np.random.default_rng(seed).normal(size=2562))
    shutil.copytree(one / "sub-01", one / "sub-02")
    arguments = [one, tmp_path / "out", "--atlas", group_output[0], "--hemi", "L"]
    printed = participant(*arguments).stderr
    page = tmp_path / "out/sub-02.html"
    seen = browse(
        page,
        """const texts = (what) => [...document.querySelectorAll(what)].map((e) => e.textContent);
        return {verdicts: texts(".verdicts .alert dd"), warnings: texts(".warnings li"),
          markup: texts(".warnings b"), images: [...document.images].map((i) => i.naturalWidth),
          fetched: performance.getEntriesByType("resource").length};""",
    )
    assert "poor fit" in seen["verdicts"][0]
    assert all(warning in printed for warning in seen["warnings"])
    assert any("the same brain" in warning for warning in seen["warnings"])
    assert any("<b>in" in warning for warning in seen["warnings"])
    assert (seen["markup"], seen["fetched"], seen["images"]) == ([], 0, [320] * 10)

    # Screening's warnings are there too when only the page is made again.
    content = page.read_bytes()
    page.unlink()
    next(tmp_path.glob("out/logs/sub-02/*_section.txt")).unlink()
    participant(*arguments)
    assert page.read_bytes() == content


def test_two_jobs_of_one_hemisphere_each_make_one_page(one, tmp_path, monkeypatch):
    write_subject(one / "sub-01", find_subject(one / "sub-01", "L").read().mirrored(), "rh")
    participant(one, tmp_path / "both")
    assert hemispheres(tmp_path / "both/sub-01.html") == ["L", "R"]
    write_bytes = update.write_bytes

    def write_after_the_other_job(path, content):
        if path.suffix == ".html":
            monkeypatch.setattr(update, "write_bytes", write_bytes)
            participant(one, tmp_path / "out", "--hemi", "R")
        return write_bytes(path, content)

    monkeypatch.setattr(update, "write_bytes", write_after_the_other_job)
    participant(one, tmp_path / "out", "--hemi", "L")
    page = tmp_path / "out/sub-01.html"
    assert page.read_bytes() == (tmp_path / "both/sub-01.html").read_bytes()

    (one / "sub-01/surf/rh.white").write_text("damaged")
    participant(one, tmp_path / "out", "--hemi", "R", "--skip-bad-subjects", "--share", "1/1")
    assert "<dd>skipped</dd>" in page.read_text("utf-8")
    assert "rh.white" in page.read_text("utf-8")


@pytest.mark.parametrize("method", [slow("demons"), slow("dartel"), slow("spectral")])
def test_each_session_has_its_own_page(tmp_path, method):
    for number in (1, 2):
        shutil.copytree(FREESURFER / f"sub-0{number}", tmp_path / f"in/sub-01_ses-{number}")
    for share in ("1/2", "2/2"):
        participant(tmp_path / "in", tmp_path / "out", "--share", share, "--method", method)
    pages = {page.name: hemispheres(page) for page in tmp_path.glob("out/*.html")}
    assert pages == {"sub-01_ses-1.html": ["L"], "sub-01_ses-2.html": ["L"]}


@pytest.mark.slow
def test_a_group_run_links_to_pages_that_show_its_own_results(small_cohort, tmp_path):
    output = tmp_path / "out"
    group = ["nipype-sd", small_cohort, output, "group", "--hemi", "L", "--nprocs", 1]
    command(*group, "--rounds", 1)
    assert not list(output.glob("sub-*.html"))
    participant(small_cohort, output, "--participant-label", "01", "04")
    page = output / "sub-01.html"
    first_content = page.read_bytes()

    command(*group, "--rounds", 1)
    links = re.findall(r'href="(sub-.*?)"', (output / "report.html").read_text("utf-8"))
    assert set(links) == {"sub-01.html", "sub-04.html"}
    assert page.read_bytes() == first_content

    command(*group, "--rounds", 1, "--participant-label", "01", "02", "03")  # another atlas
    assert page.read_bytes() != first_content
    assert not (output / "sub-04.html").exists()

    command(*group, "--use-registration", "sphere.truth")
    assert "by spheretruth" in page.read_text("utf-8")
    command(*group, "--rounds", 0, "--no-report")
    assert not page.exists()


@pytest.mark.slow
def test_gathering_links_to_the_pages_and_leaves_them_alone(small_cohort, group_output, tmp_path):
    output = tmp_path / "out"
    options = ["--atlas", group_output[0], "--measures", "thickness"]
    participant(small_cohort, output, *options, "--participant-label", "01", "02")
    times = {page.name: page.stat().st_mtime_ns for page in output.glob("sub-*.html")}

    command("nipype-sd", small_cohort, output, "group", *options, "--nprocs", 1)
    links = re.findall(r'href="(sub-.*?)"', (output / "report.html").read_text("utf-8"))
    assert set(links) == {"sub-01.html", "sub-02.html"}
    assert {page.name: page.stat().st_mtime_ns for page in output.glob("sub-*.html")} == times


def render_made_up_section(registration, **others):
    images = [view.draw_regions(HALVES.index, np.zeros((2, 3))) for view in VIEWS]
    return render_section(
        hemi="L",
        pictures={"mean": images, "variance": [], "rounds": []},
        registration=registration,
        draw_subject=lambda _: images,
        **{"scores": [], "structures": [], "borders": []} | others,
    )


def test_the_worse_region_is_painted_darker():
    section = render_made_up_section(
        [{"participant_id": "sub-01", "r_sulc": 0.8, "folds": 0}],
        structures=[
            {"structure": "low", "dice": 0.5, "boundary_error": 1.0},
            {"structure": "top", "dice": 0.9, "boundary_error": 5.0},
        ],
        labelled_shape=(HALVES, VIEWS),
    )
    pictures = {alt: uri for uri, alt in re.findall(r'src="(.*?)" alt="(.*?), ', section)}
    top, low = colours_of_halves(pictures["Dice"])
    assert top.sum() > low.sum() + 300
    top, low = colours_of_halves(pictures["Boundary error (mm)"])
    assert low.sum() > top.sum() + 300
    assert colours_of_halves(pictures["Parcellation"])[1] == pytest.approx([0, 0, 99], abs=5)


def test_a_gain_is_yellow_a_loss_blue_and_no_value_grey():
    figure = paint_gains("Dice", {"top": 4, "low": -4}, HALVES, VIEWS)
    top, low = colours_of_halves(figure["images"][0])
    assert top[0] > top[2] + 100
    assert low[2] > low[0] + 50
    _, low = colours_of_halves(paint_gains("Dice", {"top": 4}, HALVES, VIEWS)["images"][0])
    assert low == pytest.approx([197] * 3, abs=5)


def test_the_report_and_a_comparison_paint_the_regions(group_output, tmp_path):
    assert (group_output[0] / "report.html").read_text("utf-8").count('alt="Dice, ') == 2
    command("sdtool", "compare", group_output[0], group_output[0], "-o", tmp_path)
    content = (tmp_path / "comparison.html").read_text("utf-8")
    assert content.count('alt="Dice, ') == content.count('alt="Boundary error between') == 2


@pytest.mark.slow
def test_ten_thousand_rows_are_all_found_and_sorted_though_few_are_shown(group_output, tmp_path):
    fits = np.random.default_rng(0).uniform(0.82, 0.88, 10000)
    fits[7000:7030] = 0.3
    fits[9000] = 0.99
    rows = [
        {"participant_id": f"sub-{i:05d}", "r_sulc": fit, "distortion": 0.15, "folds": 0}
        for i, fit in enumerate(fits)
    ]
    section = render_made_up_section(rows, pages=[f"{row['participant_id']}.html" for row in rows])
    record = json.loads((group_output[0] / "group/hemi-L_run.json").read_text())
    page = tmp_path / "report.html"
    page.write_text(render_report(command="", runs=[record], sections=[section]), "utf-8")
    assert page.stat().st_size < 2e6
    seen = browse(
        page,
        """const shown = () => [...document.querySelectorAll("tbody tr:not([hidden]) a")]
          .map((link) => link.getAttribute("href"));
        const [search, onlyFlagged] = document.querySelectorAll("input");
        const seen = {first: shown()};
        document.querySelector("[data-extends] button").click(); seen.more = shown().length;
        const heading = document.querySelectorAll("th")[2];
        heading.click(); heading.click(); seen.best = shown()[0];
        onlyFlagged.click(); seen.flagged = shown(); onlyFlagged.click();
        search.value = "09999"; search.dispatchEvent(new Event("input")); seen.found = shown();
        return seen;""",
    )
    doubtful = [f"sub-{i:05d}.html" for i in range(7000, 7030)]
    assert seen["first"][:30] == seen["flagged"] == doubtful
    assert (len(seen["first"]), seen["more"]) == (500, 1000)
    assert (seen["best"], seen["found"]) == ("sub-09000.html", ["sub-09999.html"])
