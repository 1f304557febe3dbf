"""Fusion from files to files, on phantoms whose true warps stand in for a registration."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import binary_dilation

from nipype_sd.atlas.volume.template import VolumeTemplate
from nipype_sd.errors import InputError
from nipype_sd.interfaces.fusion import (
    CrossValidateFusion,
    ExportLabelNames,
    FuseLabels,
    PrepareTeachers,
    TrainFusion,
)
from nipype_sd.io.formats.label_names import write_label_names
from nipype_sd.io.formats.volumes import write_field, write_volume
from nipype_sd.io.stored.volume_classifier import (
    read_classifier_identity,
    read_volume_classifier,
    write_volume_classifier,
)
from nipype_sd.io.stored.volume_template import write_volume_template
from nipype_sd.io.volume_subject import VolumeSubjectFiles
from nipype_sd.operations.example.volume_phantom import (
    REGIONS,
    draw_anatomy,
    make_volume_phantom,
    to_common_space,
)
from nipype_sd.registration.volume import Volume
from nipype_sd.registration.volume.grid import VoxelGrid
from nipype_sd.workflows.builder import WorkflowBuilder
from nipype_sd.workflows.fusion import add_fusion, add_fusion_cross_validation, add_fusion_training
from nipype_sd.workflows.volume_cohort import VolumeCohort

pytestmark = pytest.mark.slow

VOXEL_SIZE = 4.0
MISREGISTRATION = 2.0  # mm, the SD of each subject's shift from its true place


def read(path):
    return np.asarray(nib.load(path).dataobj)


def dice(first, second):
    numbers = np.unique(second[second > 0])
    overlaps = [2 * np.sum((first == n) & (second == n)) for n in numbers]
    return np.mean(np.divide(overlaps, [np.sum(first == n) + np.sum(second == n) for n in numbers]))


def to_template(number, points):
    shift = np.random.default_rng(number).normal(0, MISREGISTRATION, 3)
    return to_common_space(number, points) + shift


def write_subject(folder, number, image, labels):
    """Write a phantom's files on the grid of `image`, apart from its field from the template."""
    folder.mkdir(exist_ok=True)
    places = to_template(number, image.space.points())
    return {
        "image": str(write_volume(folder / "T1w.nii.gz", image.values, image.affine)),
        "labels": str(write_volume(folder / "dseg.nii.gz", labels, image.affine)),
        "inverse_field": str(write_field(folder / "inverse.nii.gz", places, image.space)),
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fusion")
    phantoms = [make_volume_phantom(number, VOXEL_SIZE) for number in range(1, 6)]
    grid = phantoms[0].image.space
    mean, labels = (values.reshape(grid.shape) for values in draw_anatomy(grid.points(), 4))
    template = VolumeTemplate(mean, np.ones(grid.shape), mean > 0, grid.affine, subjects=5)
    names = str(write_label_names(folder / "dseg.tsv", REGIONS))

    subjects = []
    for number, phantom in enumerate(phantoms, start=1):
        own = folder / f"sub-{number}"
        files = write_subject(own, number, phantom.image, phantom.labels.values)
        places = grid.points().astype(float)
        for _ in range(8):
            places += grid.points() - to_template(number, places)
        files["field"] = str(write_field(own / "field.nii.gz", places, grid))
        files["quality"] = write_quality(own / "quality.json", fit=0.9 - number / 100)
        subjects.append({**files, "people": str(number), "label_names": names})

    return SimpleNamespace(
        subjects=subjects,
        phantoms=phantoms,
        template=template,
        template_labels=labels,
        template_file=str(write_volume_template(folder / "template.npz", template)),
    )


def write_quality(path, fit, verdict="sound"):
    path.write_text(json.dumps({"Quality": {"r_image": fit}, "Verdict": verdict}))
    return str(path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return lambda interface: interface.run(cwd=str(tmp_path_factory.mktemp("node")))


@pytest.fixture(scope="module")
def prepare(run):
    def prepare(subjects):
        keys = {key for subject in subjects for key in subject}
        inputs = {key: [subject.get(key, "") for subject in subjects] for key in keys}
        return run(PrepareTeachers(**inputs)).outputs.teachers

    return prepare


@pytest.fixture(scope="module")
def train(study, run, prepare):
    return lambda subjects: run(
        TrainFusion(teachers=prepare(subjects), template=study.template_file)
    )


@pytest.fixture(scope="module")
def trained(study, train):
    """The outputs of training on all but the first subject."""
    return train(study.subjects[1:]).outputs


@pytest.fixture(scope="module")
def fuse(run):
    def fuse(subject, classifier, **inputs):
        files = {key: subject[key] for key in ("image", "inverse_field")}
        result = run(FuseLabels(classifier=classifier, **files, **inputs))
        assert not result.runtime.warnings
        return result.outputs.labels

    return fuse


def assert_only_the_cohorts_differ(first_classifier, second_classifier):
    first = dict(np.load(first_classifier))
    second = dict(np.load(second_classifier))
    first_header = json.loads(first.pop("header").item())
    second_header = json.loads(second.pop("header").item())
    assert first_header.pop("cohort") != second_header.pop("cohort")
    assert first_header == second_header
    np.testing.assert_equal(first, second)


def relabel(subject, folder, change):
    image = nib.load(subject["labels"])
    labels = change(np.asarray(image.dataobj).astype(np.int32)).astype(np.int32)
    path = write_volume(folder / f"{subject['people']}_dseg.nii.gz", labels, image.affine)
    return {**subject, "labels": str(path)}


def test_a_new_brain_gets_its_true_labels_on_its_own_grid(study, trained, fuse):
    subject = study.subjects[0]
    labels = fuse(subject, trained.classifier, template=study.template_file)
    assert np.array_equal(nib.load(labels).affine, nib.load(subject["image"]).affine)
    assert dice(read(labels), read(subject["labels"])) > 0.88
    assert dice(read(trained.commonest_labels), study.template_labels) > 0.75


def test_more_teachers_and_the_correction_each_help(study, trained, train, fuse, tmp_path):
    subject = study.subjects[0]
    scores = []
    for classifier in (train(study.subjects[1:n]).outputs.classifier for n in (2, 3)):
        scores.append(dice(read(fuse(subject, classifier)), read(subject["labels"])))
    scores.append(dice(read(fuse(subject, trained.classifier)), read(subject["labels"])))
    assert 0.75 < scores[0] < scores[1] < scores[2]

    uncorrected = replace(read_volume_classifier(trained.classifier), corrector=None)
    path = write_volume_classifier(tmp_path / "classifier.npz", uncorrected, [], "")
    assert dice(read(fuse(subject, path)), read(subject["labels"])) < scores[2] - 0.01


def test_the_classifier_has_names_but_no_paths_and_needs_no_other_file(study, trained, run):
    regions = read_classifier_identity(trained.classifier).regions
    assert list(regions.values()) == list(REGIONS)
    table = run(ExportLabelNames(classifier=trained.classifier)).outputs.label_names
    assert Path(table).read_text() == Path(study.subjects[0]["label_names"]).read_text()
    with np.load(trained.classifier, allow_pickle=False) as arrays:
        assert "sub-" not in str(arrays["header"])


def test_a_region_of_a_subject_that_does_not_teach_keeps_its_name(study, train, tmp_path):
    rare = (999, "rare", (1, 2, 3))
    failed = relabel(
        study.subjects[0], tmp_path, lambda labels: np.where(labels == 10, 999, labels)
    )
    failed["quality"] = write_quality(tmp_path / "quality.json", fit=0.3, verdict="poor fit")
    failed["label_names"] = str(write_label_names(tmp_path / "dseg.tsv", [*REGIONS, rare]))

    identity = read_classifier_identity(train([failed, study.subjects[1]]).outputs.classifier)
    assert identity.n_teachers == 1
    assert identity.regions[999] == rare


def test_the_classifier_does_not_depend_on_the_order_of_the_teachers(study, trained, train):
    reversed_order = train(study.subjects[:0:-1]).outputs.classifier
    assert Path(reversed_order).read_bytes() == Path(trained.classifier).read_bytes()


def test_threads_do_not_change_the_labels(study, trained, fuse, monkeypatch):
    monkeypatch.setattr("nipype_sd.geometry.jit._MIN_ITEMS_PER_THREAD", 16)
    files = [fuse(study.subjects[0], trained.classifier, num_threads=n) for n in (1, 3)]
    assert Path(files[0]).read_bytes() == Path(files[1]).read_bytes()


def test_left_out_labels_never_reach_their_prediction(study, trained, prepare, run, fuse, tmp_path):
    subject = study.subjects[0]
    expected = Path(fuse(subject, trained.classifier)).read_bytes()

    random = np.random.default_rng(0)
    scrambled = relabel(subject, tmp_path, lambda own: random.integers(7, 90_000, own.shape) // 300)
    other_session = {**study.subjects[1], "people": subject["people"]}
    for left_out in ([subject], [scrambled, other_session]):
        validation = CrossValidateFusion(
            image=subject["image"],
            inverse_field=subject["inverse_field"],
            people=[subject["people"]],
            fold=[0],
            teachers=prepare([*left_out, *study.subjects[1:]]),
        )
        assert Path(run(validation).outputs.labels).read_bytes() == expected


def test_numbers_are_kept_however_many_and_large(study, train, fuse, tmp_path):
    def split(labels, number):
        points = to_common_space(number, study.template.grid.points()).reshape(*labels.shape, 3)
        cubes = (np.floor(points / 20) + 7) @ [1, 15, 225]
        return (labels > 0) * (2**31 - 1 - 1001 * (2 * cubes + (labels > 1000))).astype(int)

    subjects = []
    for number, subject in enumerate(study.subjects[:4], start=1):
        subjects.append(relabel(subject, tmp_path, lambda own, n=number: split(own, n)))
    labels = read(fuse(subjects[0], train(subjects[1:]).outputs.classifier))
    truth = read(subjects[0]["labels"])
    assert len(np.unique(labels)) > 255
    assert np.mean(labels[truth > 0] == truth[truth > 0]) > 0.75


def test_one_small_region_is_found_and_one_teachers_own_is_harmless(study, train, fuse, tmp_path):
    subjects = [relabel(subject, tmp_path, lambda own: own == 10) for subject in study.subjects]
    subjects[1] = relabel(study.subjects[1], tmp_path, lambda own: (own == 10) + 5 * (own == 16))
    labels = read(fuse(subjects[0], train(subjects[1:]).outputs.classifier))
    assert dice(labels, read(subjects[0]["labels"])) > 0.8
    assert np.sum(labels == 5) < 20


def test_labels_leave_the_brain_only_if_the_teachers_do(study, trained, train, fuse, tmp_path):
    is_outside = read(study.subjects[0]["image"]) == 0
    assert not read(fuse(study.subjects[0], trained.classifier))[is_outside].any()

    def add_scalp(own):
        return np.where(own == 0, 99 * binary_dilation(own, iterations=6), own)

    subjects = [relabel(subject, tmp_path, add_scalp) for subject in study.subjects[:4]]
    labels = read(fuse(subjects[0], train(subjects[1:]).outputs.classifier))
    assert dice(labels == 99, read(subjects[0]["labels"]) == 99) > 0.88


def test_the_order_of_storage_changes_nothing(study, trained, fuse, tmp_path):
    def turn(path):
        image = nib.load(path).as_reoriented([[2, -1], [0, 1], [1, -1]])
        return Volume(np.asarray(image.dataobj), image.affine)

    subject = study.subjects[0]
    turned = write_subject(tmp_path, 1, turn(subject["image"]), turn(subject["labels"]).values)
    expected = turn(fuse(subject, trained.classifier)).values
    assert np.mean(read(fuse(turned, trained.classifier)) != expected) < 0.002


@pytest.mark.parametrize("voxel_size", [(2.5, 2.5, 2.5), (3.5, 2, 7)])
def test_other_voxels_are_labelled_on_their_own_grid(voxel_size, trained, fuse, tmp_path):
    shape = tuple(
        int(length / size) for length, size in zip((168, 204, 162), voxel_size, strict=True)
    )
    affine = nib.affines.from_matvec(np.diag(voxel_size), (-83, -101, -80))
    points = to_common_space(1, VoxelGrid(shape, affine).points())
    image, truth = (values.reshape(shape) for values in draw_anatomy(points, VOXEL_SIZE))
    subject = write_subject(tmp_path, 1, Volume(image, affine), truth.astype(np.int16))
    assert dice(read(fuse(subject, trained.classifier)), truth) > 0.85


def test_gain_contrast_and_a_bias_field_change_little(study, trained, fuse, tmp_path):
    phantom = study.phantoms[0]
    bias = np.exp(phantom.image.space.points() @ [0.004, 0.002, -0.003])
    values = (1e4 * bias.reshape(phantom.image.values.shape) * phantom.image.values**0.6).astype(
        "f4"
    )
    biased = write_subject(
        tmp_path, 1, replace(phantom.image, values=values), phantom.labels.values
    )
    expected = read(fuse(study.subjects[0], trained.classifier))
    assert dice(read(fuse(biased, trained.classifier)), expected) > 0.97


def test_what_a_lesion_holds_guides_nothing(study, train, fuse, tmp_path):
    lesion = np.zeros(study.template.mean.shape, np.uint8)
    lesion[24:32, 20:30, 22:30] = 1
    exclude = str(write_volume(tmp_path / "lesion.nii.gz", lesion, study.template.affine))

    results = []
    for brightness in (0, 255):
        subjects = []
        for subject in study.subjects[:3]:
            values = np.where(lesion, brightness, read(subject["image"])).astype(np.uint8)
            path = tmp_path / f"{subject['people']}_{brightness}.nii.gz"
            write_volume(path, values, study.template.affine)
            subjects.append({**subject, "image": str(path)})
        subjects[1]["exclude"] = exclude
        classifier = train([subjects[1], study.subjects[2]]).outputs.classifier
        results.append(read(fuse(subjects[0], classifier, exclude=exclude)))

    assert np.array_equal(*results)
    assert np.mean((results[0] == read(study.subjects[0]["labels"]))[lesion > 0]) > 0.6


def test_a_failed_registration_does_not_teach(study, trained, train, tmp_path):
    quality = write_quality(tmp_path / "quality.json", 0.99, "incomplete, poor fit")
    failed = {**study.subjects[0], "quality": quality}
    result = train([failed, *study.subjects[1:]])
    assert_only_the_cohorts_differ(result.outputs.classifier, trained.classifier)
    assert [warning.split(": ")[0] for warning in result.runtime.warnings] == [failed["image"]]

    with pytest.raises(InputError, match="no other labelled subject is left to teach"):
        train([failed])


def swap_sides(labels):
    return labels + 1000 * (labels // 1000 == 1) - 1000 * (labels // 1000 == 2)


def test_a_mirrored_teacher_is_named_and_does_not_teach(study, trained, train, tmp_path):
    mirrored = relabel(study.subjects[0], tmp_path, swap_sides)
    result = train([mirrored, *study.subjects[1:]])
    assert_only_the_cohorts_differ(result.outputs.classifier, trained.classifier)
    assert [warning.split(": ")[0] for warning in result.runtime.warnings] == [mirrored["image"]]


def test_left_out_labels_have_no_vote_on_who_teaches(study, prepare, run, tmp_path):
    mirrored = [relabel(subject, tmp_path, swap_sides) for subject in study.subjects[:3]]
    predictions = []
    for fold in (study.subjects[:2], mirrored[:2]):  # The second would make a mirrored majority.
        validation = CrossValidateFusion(
            **{key: [own[key] for own in fold] for key in ("image", "inverse_field", "people")},
            fold=[0, 0],
            teachers=prepare([*fold, mirrored[2], *study.subjects[3:]]),
        )
        files = run(validation).outputs.labels
        predictions.append([Path(path).read_bytes() for path in files])
    assert predictions[0] == predictions[1]
    assert dice(read(files[0]), read(study.subjects[0]["labels"])) > 0.75


def test_another_template_and_a_field_of_another_grid_are_refused(study, trained, fuse, tmp_path):
    other = replace(study.template, mean=2 * study.template.mean)
    other_file = write_volume_template(tmp_path / "template.npz", other)
    with pytest.raises(InputError, match="was not trained on"):
        fuse(study.subjects[0], trained.classifier, template=other_file)

    grid = VoxelGrid((9, 9, 9), np.eye(4))
    field = write_field(tmp_path / "field.nii.gz", grid.points(), grid)
    with pytest.raises(InputError, match="is not on the grid of"):
        fuse({**study.subjects[0], "inverse_field": field}, trained.classifier)


def test_a_blank_image_is_refused(study, trained, fuse, tmp_path):
    blank = write_volume(tmp_path / "T1w.nii.gz", 0 * study.template.mean, study.template.affine)
    with pytest.raises(InputError, match="has one value everywhere"):
        fuse({**study.subjects[0], "image": blank}, trained.classifier)


def test_a_classifier_whose_parts_do_not_fit_is_refused(trained, tmp_path):
    path = shutil.copy(trained.classifier, tmp_path / "classifier.npz")
    with zipfile.ZipFile(trained.classifier) as source, zipfile.ZipFile(path, "w") as damaged:
        for name in source.namelist():
            damaged.writestr(name, source.read(name.replace("1/labels", "1/numbers")))
    with pytest.raises(InputError, match="do not fit together"):
        read_volume_classifier(path)


def test_the_graph_gives_each_subject_its_own_labels(study, tmp_path):
    subjects = []
    for i, files in enumerate(study.subjects[:4]):
        labels = None if i == 1 else Path(files["labels"])
        image = Path(files["image"])
        subjects.append(VolumeSubjectFiles(participant=files["people"], image=image, labels=labels))
    cohort = VolumeCohort.from_subjects(subjects)

    builder = WorkflowBuilder("fusion")
    builder.workflow.base_dir = str(tmp_path)
    registration = {}
    for name in ("field", "inverse_field", "quality"):
        registration[name] = builder.add_constant(name, [own[name] for own in study.subjects])
    template = study.template_file
    training = add_fusion_training(builder, cohort, registration, template)
    classifier = training["classifier"]
    auto = add_fusion(builder, cohort, [1], registration, classifier=classifier, template=template)
    folds = [[3], [0, 2]]
    tested = add_fusion_cross_validation(builder, cohort, registration, training["teachers"], folds)
    builder.gather("results", [auto, tested])

    [node] = [node for node in builder.workflow.run().nodes if node.name == "results"]
    for i, labels in zip([1, 3, 0, 2], node.result.outputs.out, strict=True):
        assert dice(read(labels), read(study.subjects[i]["labels"])) > 0.75
