"""The report and the pages of a study of volumes."""

import base64
import io
import re
import shutil

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from nipype_sd.registration.volume import Volume
from nipype_sd.reports.slices import Slices
from nipype_sd.reports.volume_page import (
    DoubtfulSubject,
    NamedLabels,
    ReportedLabels,
    ReportedTemplate,
    draw_own_image,
    render_volume_report,
)
from nipype_sd.study import Results

from helpers import ROOT, command

X, Y, Z = 4 * np.indices((30, 30, 30)) - 58.0
AFFINE = np.array([[4.0, 0, 0, -58], [0, 4, 0, -58], [0, 0, 4, -58], [0, 0, 0, 1]])
BALL = X**2 + Y**2 + Z**2 < 50**2
MEAN = Volume(BALL.astype(np.float32), AFFINE, mask=BALL)
SIDES = Volume(BALL * np.where(X < 0, 1, 2), AFFINE)
HOSTILE = "<script>alert(1)</script>"
REGIONS = [(1, HOSTILE, (255, 0, 0)), (2, "right", (0, 0, 255))]
RUN = {
    "Version": "1",
    "Space": "studyvol",
    "Settings": {"smoothness": 1},
    "Rounds": 1,
    "Masks": [],
    "Parcellation": "sides",
    "LeaveOut": 2,
    "StrictCV": False,
    "Skipped": {"sub-x": [HOSTILE]},
}


def decode(uri):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(uri.split(",")[1]))), int)


def make_report(n_subjects, doubtful=()):
    """A report's HTML, and the positions of the subjects that it had drawn."""
    names = [{"participant_id": f"sub-{i}"} for i in range(n_subjects)]
    figures = {"r_image": 0.95, "brain_overlap": 0.99, "distortion": 0.3, "folds": 0}
    registration = [{**name, **figures, "verdict": "sound"} for name in names]
    for position in doubtful:
        registration[position]["verdict"] = "skull"

    volumes = []
    scores = []
    for i in range(n_subjects):
        for number, name, _ in REGIONS:
            volumes.append({"structure": name, "number": number, "volume": 1000 * number + 10 * i})
            scores.append({"structure": name, "dice": 1 / number, "boundary_error": 1, "missed": 0})

    drawn = []

    def draw_subject(position):
        drawn.append(position)
        return DoubtfulSubject([HOSTILE], draw_own_image(MEAN, [], Slices.through(MEAN)))

    rounds = [{"round": 0, "shape_change": np.nan}, {"round": 1, "shape_change": 0.125}]
    commonest = NamedLabels("Commonest labels", SIDES, REGIONS)
    html = render_volume_report(
        command=HOSTILE,
        run=RUN,
        template=ReportedTemplate(MEAN, Volume(0.01 * MEAN.values, AFFINE), rounds, [MEAN, MEAN]),
        registration=registration,
        scores=[{**name, "dice": 0.75, "boundary_error": 1} for name in names],
        parcellations=[ReportedLabels("sides", commonest, iter(volumes), iter(scores))],
        draw_subject=draw_subject,
    )
    return html, drawn


@pytest.mark.parametrize("stored_flipped", [False, True])
def test_the_subjects_right_is_on_the_right_however_it_is_stored(stored_flipped):
    labels = SIDES
    if stored_flipped:
        flip = np.array([[-1, 0, 0, 29], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
        labels = Volume(SIDES.values[::-1], AFFINE @ flip)
    _, figure = draw_own_image(MEAN, [NamedLabels("", labels, REGIONS)], Slices.through(MEAN))

    pixels = decode(figure.image)
    height, width, _ = pixels.shape
    # The middle of the sagittal slice, and then each half of the coronal and the axial one.
    columns = (np.array([2, 5, 7, 9, 11]) * width) // 12
    is_red = pixels[height // 2, columns, 0] > pixels[height // 2, columns, 2]
    assert is_red.tolist() == [True, True, False, True, False]


def test_the_report_has_the_rounds_the_regions_and_the_doubtful_first():
    html, drawn = make_report(3, doubtful=[2])
    text = re.sub(r"\s+", " ", re.sub(r"<[^>]*>", " ", html))

    assert drawn == [2]
    assert text.index("sub-2") < text.index("By round") < text.index("sub-0")
    assert "Round Change of shape (mm) 0 1 0.125" in text
    assert "right 2 0.500 1.00 0 2010 (10) 3" in text
    assert "1 skipped for faulty input" in text
    assert "Geometric Demons" in text
    assert not re.search("Spherical|Cortical|[Hh]emisphere:", text)


def test_users_text_stays_text_and_the_page_needs_no_other_file():
    html, _ = make_report(3, doubtful=[0])
    assert HOSTILE not in html
    assert html.count("&lt;script&gt;alert(1)") == 4
    assert set(re.findall(r'(?:src|href)="(data:|#|[^"]*)', html)) == {"data:", "#"}


def test_the_report_of_thousands_has_few_pictures_and_stays_small():
    html, drawn = make_report(2500, doubtful=range(100))
    assert len(drawn) == 8
    assert len(html) < 1.5e6


@pytest.mark.slow
def test_a_study_flags_its_faulty_subjects_on_stderr_in_the_table_and_on_their_pages(tmp_path):
    cohort = shutil.copytree(ROOT / "bids_examples" / "volumes", tmp_path / "cohort")
    image_path = cohort / "sub-08" / "anat" / "sub-08_desc-brain_T1w.nii.gz"
    image = nib.load(image_path)
    upside_down = np.diag([1, -1, -1, 1]) @ image.affine
    nib.save(nib.Nifti1Image(np.asarray(image.dataobj), upside_down), image_path)
    for path in cohort.glob("sub-08/anat/*_dseg.nii.gz"):
        path.unlink()

    labels_path = cohort / "sub-02" / "anat" / "sub-02_seg-regions_dseg.nii.gz"
    labels = nib.load(labels_path)
    nib.save(nib.Nifti1Image(np.asarray(labels.dataobj)[::-1], labels.affine), labels_path)

    output = tmp_path / "out"
    method = ["--method", "geometric", "--nprocs", 1]
    learning = ["--labels", "regions", "--leave-out", 2]
    stderr = command("nipype-sd", cohort, output, "group", *method, *learning).stderr
    assert f"warning: {image_path}: lies 1" in stderr
    assert re.findall(r"warning: (\S+): is an outlier", stderr) == ["sub-02"]

    table = Results(output).table("registration").set_index("participant_id")
    assert table["verdict"][table["verdict"] != "sound"].to_dict() == {"sub-08": "turned"}
    report = (output / "report.html").read_text("utf-8")
    assert re.findall(r'class="doubtful"><b>([^<]*)', report) == ["sub-08", "sub-02"]
    assert "Its own labels" in report

    command("nipype-sd", cohort, output, "participant", *method, "--participant-label", "08")
    page = (output / "sub-08.html").read_text("utf-8")
    assert page.count("left and right may be swapped") == 1
    assert "regions, predicted labels" in page

    printed = command("sdtool", "compare", output, output, "-o", tmp_path / "comparison").stdout
    assert "B better in 0 and A in 0" in printed
    assert (tmp_path / "comparison" / "desc-structures_dice.tsv").exists()
