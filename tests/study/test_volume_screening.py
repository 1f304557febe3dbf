"""Reading and screening a cohort of volumes: sound files pass in silence, and faults are named."""

import gzip
import struct
from functools import cache

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from nipype_sd.errors import InputError
from nipype_sd.io.formats.label_names import name_regions, read_label_names, write_label_names
from nipype_sd.io.layouts.scan import WantedFiles
from nipype_sd.io.layouts.volume_cohort import find_volume_scans
from nipype_sd.io.volume_subject import read_brain, read_label_volume
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.example.volume_phantom import (
    REGIONS,
    draw_anatomy,
    make_volume_phantom,
    to_common_space,
)
from nipype_sd.study import volume_screening
from nipype_sd.study.passed_checks import PassedChecks

from helpers import ROOT

IMAGE = "desc-brain_T1w.nii"
HEAD = "desc-preproc_T1w.nii"
MASK = "desc-brain_mask.nii"
LESION = "desc-lesion_mask.nii"
LABELS = "seg-x_dseg.nii"
EXAMPLE = ROOT / "bids_examples" / "volumes"


@cache
def example(number):
    anat = EXAMPLE / f"sub-0{number}" / "anat"
    image = nib.load(next(anat.glob("*T1w.nii.gz")))
    labels = nib.load(next(anat.glob("*dseg.nii.gz")))
    # The margin leaves room for a skull.
    arrays = [np.pad(np.asarray(each.dataobj), 3) for each in (image, labels)]
    return arrays[0].astype(np.float32), arrays[1], image.affine


BRAIN, NUMBERS, AFFINE = example(3)
INSIDE = BRAIN > 0
DISTANCES = ndimage.distance_transform_edt(~INSIDE)
WITH_SKULL = BRAIN + BRAIN.max() * ((DISTANCES > 2) & (DISTANCES < 4.5))


def save(root, number, ending, values, affine=AFFINE):
    path = root / f"sub-{number}" / "anat" / f"sub-{number}_{ending}"
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(values, bytes):
        path.write_bytes(values)
    else:
        values = values.astype(np.uint8) if values.dtype == bool else values
        nib.save(nib.Nifti1Image(values, affine, dtype=values.dtype), path)
    return path


def write_cohort(root, third):
    """Two sound subjects, and a third with these files. Each is values, or values and an affine."""
    for number in (1, 2):
        image, labels, _ = example(number)
        save(root, number, IMAGE, image)
        save(root, number, LABELS, labels)
    write_label_names(root / "seg-x_dseg.tsv", REGIONS)
    if not any("T1w" in ending for ending in third):
        save(root, 3, IMAGE, BRAIN)
    for ending, content in third.items():
        save(root, 3, ending, *(content if isinstance(content, tuple) else [content]))


def screen(root, passed_checks=None, labels="x"):
    wanted = WantedFiles(labels=labels, exclude="lesion")
    passed_checks = passed_checks or PassedChecks(root / "out")
    with collect_warnings() as warnings:
        scans = find_volume_scans(root, wanted)
        screening = volume_screening.screen_volumes(scans, wanted, 1, passed_checks)
    return screening, warnings


def scaled(*factors):
    return AFFINE @ np.diag([*factors, 1])


def reoriented(values):
    """The same volume, with its axes in another order and one reversed."""
    image = nib.Nifti1Image(values, AFFINE).as_reoriented([[2, -1], [0, 1], [1, 1]])
    return np.asarray(image.dataobj), image.affine


def with_nan(radius):
    offsets = np.indices(BRAIN.shape).T - np.array(BRAIN.shape) // 2
    is_hole = (np.linalg.norm(offsets, axis=3) < radius).T
    return np.where(is_hole, np.nan, BRAIN)


def interpolated(numbers=NUMBERS):
    return ndimage.shift(numbers.astype(np.float32), (0.3, 0.2, 0.1), order=1)


def shuffled(where):
    numbers = NUMBERS.copy()
    numbers[where] = np.random.default_rng(0).permutation(NUMBERS[where])
    return numbers


SOUND = {
    "masked head": lambda: {HEAD: WITH_SKULL, MASK: INSIDE, LABELS: NUMBERS},
    "loose mask": lambda: {IMAGE: BRAIN, MASK: np.ones_like(INSIDE)},
    "NaN background": lambda: {IMAGE: np.where(INSIDE, BRAIN, np.nan), LABELS: NUMBERS},
    "z-scores": lambda: {IMAGE: (BRAIN - 100) / 30, LABELS: NUMBERS},
    "one frame": lambda: {IMAGE: BRAIN[..., None], LABELS: NUMBERS[..., None].astype(float)},
    "other grids": lambda: {IMAGE: reoriented(BRAIN), LABELS: (NUMBERS[::2], scaled(2, 1, 1))},
    "lesion of NaN": lambda: {IMAGE: with_nan(5), LESION: np.isnan(with_nan(5)), LABELS: NUMBERS},
    "few regions": lambda: {LABELS: NUMBERS * (NUMBERS == 10)},
}


@pytest.mark.parametrize("case", SOUND)
def test_sound_files_pass_with_no_warning(tmp_path, case):
    write_cohort(tmp_path, SOUND[case]())
    screening, warnings = screen(tmp_path)
    assert (screening.problems, warnings) == ({}, [])
    assert screening.subjects[2].check.voxels == BRAIN.size


FAULTY = {
    "is not a single-file NIfTI": lambda: {IMAGE: b"text"},
    "is not a whole image": lambda: {IMAGE: nib.Nifti1Image(BRAIN, AFFINE).to_bytes()[:9999]},
    "is a 4D image": lambda: {IMAGE: np.stack([BRAIN, BRAIN], axis=3)},
    "is the same at every voxel": lambda: {IMAGE: 0 * BRAIN},
    "has no value that is a finite number": lambda: {IMAGE: np.nan * BRAIN},
    "of the brain is NaN": lambda: {IMAGE: with_nan(14), MASK: INSIDE},
    "has no contrast in the brain": lambda: {IMAGE: INSIDE},
    "of a whole head, and has no brain mask": lambda: {"T1w.nii": WITH_SKULL},
    "seems to have a skull, which other": lambda: {IMAGE: WITH_SKULL},
    "seems to take in the skull": lambda: {HEAD: WITH_SKULL, MASK: DISTANCES < 5},
    "marks no voxel": lambda: {HEAD: WITH_SKULL, MASK: 0 * BRAIN},
    "of it lies off": lambda: {HEAD: WITH_SKULL, MASK: np.roll(INSIDE, 25, 0)},
    "A lesion goes to --exclude": lambda: {HEAD: WITH_SKULL, MASK: np.isnan(with_nan(3))},
    "would exclude 100%": lambda: {LESION: INSIDE},
    "times as long as that of sub-": lambda: {IMAGE: (BRAIN, scaled(1 / 3, 1 / 3, 1 / 3))},
    "voxel sizes and their unit": lambda: {IMAGE: (BRAIN, scaled(1e-3, 1e-3, 1e-3))},
    "labels no voxel": lambda: {LABELS: 0 * NUMBERS},
    "as probabilities are": lambda: {LABELS: BRAIN / BRAIN.max()},
    "is not of whole numbers": lambda: {LABELS: interpolated()},
    "interpolated and then rounded": lambda: {LABELS: np.rint(interpolated())},
    "only in scattered voxels": lambda: {LABELS: np.rint(interpolated(NUMBERS * (NUMBERS > 99)))},
    "holds the intensities of an image": lambda: {LABELS: BRAIN},
    "has the negative number -1": lambda: {LABELS: NUMBERS - 1},
    "labels go up to": lambda: {LABELS: NUMBERS * 1e7},
    "lie outside the brain": lambda: {LABELS: np.roll(NUMBERS, 15, 0)},
    "has 'putamen' as 10": lambda: {LABELS: NUMBERS, "dseg.tsv": b"index\tname\n10\tputamen\n"},
    "'cerebellum' as 10": lambda: {LABELS: NUMBERS, "dseg.tsv": b"index\tname\n10\tcerebellum\n"},
}


@pytest.mark.parametrize("cause", FAULTY)
def test_a_faulty_subject_is_ruled_out_with_its_file_and_the_cause(tmp_path, cause):
    write_cohort(tmp_path, FAULTY[cause]())
    screening, warnings = screen(tmp_path)
    assert list(screening.problems) == ["sub-3"]
    (problem,) = screening.problems["sub-3"]
    assert problem.startswith(str(tmp_path / "sub-3")) and cause in problem
    assert len(screening.sound_subjects) == 2 and not warnings


DOUBTFUL = {
    "has no brain mask, and is used whole": lambda: {"T1w.nii": BRAIN},
    "of the brain is NaN": lambda: {IMAGE: with_nan(4)},
    "so nothing is excluded": lambda: {LESION: 0 * BRAIN},
    "of quite another shape": lambda: {IMAGE: (BRAIN, scaled(1, 1, 1 / 3))},
    "sub-1 and sub-3 seem to be the same brain": lambda: {IMAGE: reoriented(example(1)[0])},
    "lie outside the brain": lambda: {LABELS: np.roll(NUMBERS, 5, 0)},
    "does not name: 77": lambda: {LABELS: np.where(NUMBERS == 10, 77, NUMBERS)},
    "that no other subject has": lambda: {LABELS: NUMBERS * 7},
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", DOUBTFUL)
def test_a_doubtful_subject_is_kept_with_a_warning(tmp_path, cause):
    write_cohort(tmp_path, DOUBTFUL[cause]())
    screening, warnings = screen(tmp_path)
    assert not screening.problems
    assert cause in warnings[-1]


def test_of_two_brains_of_unlike_sizes_the_less_human_one_is_refused(tmp_path):
    save(tmp_path, 1, IMAGE, example(1)[0])
    save(tmp_path, 2, IMAGE, BRAIN, scaled(3, 3, 3))
    assert list(screen(tmp_path)[0].problems) == ["sub-2"]


@pytest.mark.parametrize("where", [NUMBERS > 0, NUMBERS >= 0], ids=["in the brain", "everywhere"])
def test_scrambled_labels_still_run_so_that_a_leak_can_be_looked_for(tmp_path, where):
    write_cohort(tmp_path, {LABELS: shuffled(where)})
    screening, warnings = screen(tmp_path)
    assert not screening.problems
    assert "form no regions" in warnings[-1]


def test_all_of_a_subjects_faults_are_listed_at_once(tmp_path):
    write_cohort(tmp_path, {HEAD: b"", MASK: b"", LABELS: 0 * NUMBERS, "dseg.tsv": b"a\tb\n"})
    assert len(screen(tmp_path)[0].problems["sub-3"]) == 4


def test_a_rerun_checks_only_what_changed_and_repeats_the_warnings(tmp_path, monkeypatch):
    write_cohort(tmp_path, {LESION: 0 * BRAIN})
    passed_checks = PassedChecks(tmp_path / "out")
    first = screen(tmp_path, passed_checks)
    passed_checks.write()

    checked = []
    check = volume_screening.check_volume_subject
    monkeypatch.setattr(
        volume_screening,
        "check_volume_subject",
        lambda files, *rest: checked.append(files.name) or check(files, *rest),
    )
    assert screen(tmp_path) == first and first[1] and not checked

    write_label_names(tmp_path / "seg-x_dseg.tsv", [(0, "none", (0, 0, 0)), *REGIONS])
    screen(tmp_path)
    assert checked == ["sub-1", "sub-2"]


def test_labels_keep_large_numbers_and_come_onto_the_images_grid(tmp_path):
    large = NUMBERS.astype(np.float64) * 1_000_003
    path = save(tmp_path, 1, LABELS, *reoriented(large))
    brain = read_brain(save(tmp_path, 1, HEAD, WITH_SKULL), save(tmp_path, 1, MASK, INSIDE))
    assert np.array_equal(brain.values, BRAIN)
    assert np.array_equal(read_label_volume(path, brain.space).values, large)


@pytest.mark.parametrize(
    "content",
    [
        b"index\tname\tcolor\n1\tLeft A\t#ff8000\n20\tB\tn/a\n",
        b"color\tindex\tname\n#ff8000\t1\tLeft A\nn/a\t20\tB\n",
        "Name;Index;Color\r\nLeft A;1.0;FF8000\r\nB;20;\r\n".encode("utf-16"),
    ],
)
def test_a_bids_table_gives_names_and_colours_and_a_number_stands_in_for_a_name(tmp_path, content):
    (tmp_path / "dseg.tsv").write_bytes(content)
    regions = name_regions([30, 0, 20, 1], read_label_names(tmp_path / "dseg.tsv"))
    assert regions[0] == (1, "Left A", (255, 128, 0))
    assert [region[:2] for region in regions[1:]] == [(20, "B"), (30, "30")]


def test_two_regions_of_one_name_stay_apart_and_one_number_of_two_names_is_refused(tmp_path):
    path = tmp_path / "dseg.tsv"
    path.write_text("index\tname\n2\tA\n1\tA\n")
    assert [name for _, name, _ in read_label_names(path).values()] == ["A", "A #2"]
    path.write_text("index\tname\n1\tA\n1\tB\n")
    with pytest.raises(InputError, match="calls 1 both 'A' and 'B'"):
        read_label_names(path)


def save_freesurfer(root, number, name=None):
    """A subject whose only region is 10. With a `name`, its labels have a colour table in them."""
    image, labels, _ = example(number)
    mri = root / f"s{number}" / "mri"
    mri.mkdir(parents=True)
    nib.save(nib.MGHImage(image, AFFINE), mri / "norm.mgz")

    content = nib.MGHImage(np.int32(labels * (labels == 10)), AFFINE).to_bytes()
    content += struct.pack(">iq5s", 31, 5, b"a.xfm")
    if name:
        content += struct.pack(">iiii4si", 1, -2, 11, 4, b"lut", 1)
        content += struct.pack(f">ii{len(name) + 1}s4i", 10, len(name) + 1, name, 1, 2, 3, 0)
    (mri / "aseg.mgz").write_bytes(gzip.compress(content, 1))


def test_freesurfers_regions_are_named_by_the_most_particular_table(tmp_path, monkeypatch):
    def names():
        subjects = screen(tmp_path, labels="aseg")[0].sound_subjects
        tables = [read_label_names(subject.files.label_names) for subject in subjects]
        return [name_regions([10], table)[0][1] for table in tables]

    monkeypatch.delenv("FREESURFER_HOME", raising=False)
    save_freesurfer(tmp_path, 1)
    assert names() == ["10"]

    home = tmp_path / "home"
    home.mkdir()
    (home / "FreeSurferColorLUT.txt").write_text("#No. Name R G B A\n\n10  Thalamus  0 118 14 0\n")
    monkeypatch.setenv("FREESURFER_HOME", str(home))
    assert names() == ["Thalamus"]

    save_freesurfer(tmp_path, 2, b"Thalamus")
    save_freesurfer(tmp_path, 3, b"Thalamus-Proper")
    assert read_label_names(tmp_path / "s2/mri/aseg.mgz") == {10: (10, "Thalamus", (1, 2, 3))}
    (problem,) = screen(tmp_path, labels="aseg")[0].problems["sub-s3"]
    assert str(tmp_path / "aseg.ctab") in problem

    (tmp_path / "aseg.ctab").write_text("10 Mine 0 0 0 0\n")
    assert names() == ["Mine"] * 3


def test_the_example_is_what_the_generator_draws_and_its_true_warp_explains_it():
    phantom = make_volume_phantom(3)
    assert np.mean(np.pad(phantom.labels.values, 3) == NUMBERS) > 0.999
    assert np.abs(np.pad(phantom.image.values, 3) - BRAIN).mean() < 0.01

    points = phantom.labels.space.points()[::7]
    _, numbers = draw_anatomy(to_common_space(3, points), edge_width=3)
    assert np.mean(numbers == phantom.labels.values.ravel()[::7]) > 0.9999
    assert set(np.unique(NUMBERS)) == {0, *(number for number, _, _ in REGIONS)}
