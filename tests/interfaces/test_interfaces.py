"""The Interfaces, run as a user's script runs them."""

import importlib
import json
import os
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest
from nipype import Node
from nipype.interfaces import freesurfer

import nipype_sd.interfaces
import nipype_sd.workflows
from nipype_sd.atlas import build_atlas
from nipype_sd.errors import InputError
from nipype_sd.interfaces import (
    AverageAtlas,
    BoundaryError,
    DiceOverlap,
    Register,
    Resample,
    SphericalDemons,
    TrainClassifier,
    TransferLabels,
)
from nipype_sd.interfaces.base import Interface
from nipype_sd.io import find_subjects, read_atlas, read_hemisphere, read_labels, write_atlas
from nipype_sd.registration import Demons, extract_features

from helpers import FREESURFER, load_sphere, mm

SUBJECTS = find_subjects(FREESURFER, "L", labels="regions")
PARTS = ("sphere", "sulc", "curv", "white")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_true_spheres(subjects):
    files = {part: [str(getattr(s, part)) for s in subjects] for part in PARTS}
    return {**files, "hemi": "L", "sphere": [f"{path}.truth" for path in files["sphere"]]}


@pytest.mark.parametrize("package", [nipype_sd.interfaces, nipype_sd.workflows])
def test_every_public_name_is_listed_and_loads(package):
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
    assert set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "Nothing")


def list_interface_classes():
    """Return every Interface that has specs, whether it is public or not."""
    classes = set()
    for module in pkgutil.iter_modules(nipype_sd.interfaces.__path__, "nipype_sd.interfaces."):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, type) and issubclass(value, Interface) and value.output_spec:
                classes.add(value)
    return sorted(classes, key=lambda interface: interface.__name__)


@pytest.mark.parametrize("interface", list_interface_classes())
def test_every_trait_is_described(interface):
    for spec in (interface.input_spec(), interface.output_spec()):
        traits = spec.traits(transient=None)
        assert [name for name, trait in traits.items() if not trait.desc] == []


def test_average_then_register_a_new_subject():
    files = on_true_spheres(SUBJECTS[:5])
    atlas = AverageAtlas(**files).run().outputs.atlas
    rows = zip(*(files[part] for part in PARTS), strict=True)
    expected = np.mean([extract_features(read_hemisphere(*row))["sulc"] for row in rows], axis=0)
    assert np.allclose(read_atlas(atlas).target.mean["sulc"], expected, atol=1e-3)

    new = SUBJECTS[6]
    parts = {part: getattr(new, part) for part in PARTS}
    outputs = SphericalDemons(hemi="L", atlas=atlas, smoothness=1.1, **parts).run().outputs
    assert outputs.registered_sphere.endswith("sub-07_hemi-L_desc-reg_sphere.surf.gii")
    registered, _ = load_sphere(outputs.registered_sphere)
    truth, _ = load_sphere(f"{new.sphere}.truth")
    assert mm(registered, truth).mean() < 2.5
    with open(outputs.quality) as file:  # noqa: PTH123
        assert json.load(file)["Settings"] == {"smoothness": 1.1, "weights": {}}


def test_one_subjects_labels_are_carried_to_another_and_scored():
    source, new = SUBJECTS[:2]
    trained = TrainClassifier(labels=source.labels, **on_true_spheres([source])).run().outputs
    labels = TransferLabels(classifier=trained.classifier, **on_true_spheres([new])).run().outputs
    files = {"predicted": labels.labels, "reference": new.labels, "white": new.white}
    overlap = DiceOverlap(**files).run().outputs
    boundary = BoundaryError(**files).run().outputs
    assert 0.9 < overlap.dice < 1
    assert 0 < boundary.error < 2
    assert len(overlap.structures) == len(boundary.structures) == 14


def test_a_missing_target_and_uneven_lists_are_named():
    files = on_true_spheres(SUBJECTS[:2])
    with pytest.raises(InputError, match="needs atlas, or fixed_sphere"):
        SphericalDemons(**files).run()
    with pytest.raises(InputError, match="sphere has 2, sulc has 1"):
        SphericalDemons(atlas="fsaverage", **files | {"sulc": files["sulc"][:1]}).run()


def test_files_of_one_size_and_time_are_not_mistaken_for_each_other(tmp_path):
    scores = []
    for subject in SUBJECTS[:2]:
        copy = shutil.copy(subject.labels, tmp_path / f"{subject.participant}.annot")
        os.utime(copy, (1e9, 1e9))
        overlap = DiceOverlap(predicted=copy, reference=SUBJECTS[0].labels, white=SUBJECTS[0].white)
        scores.append(Node(overlap, name="same", base_dir=tmp_path).run().outputs.dice)
    assert scores[0] == pytest.approx(1)
    assert scores[1] < 0.5


def test_a_classifier_is_refused_with_another_atlas(group_output):
    classifier = next(group_output[0].glob("tpl-study/*classifier.npz"))
    with pytest.raises(InputError, match="was not trained on fsaverage"):
        TransferLabels(
            classifier=classifier, atlas="fsaverage", **on_true_spheres(SUBJECTS[:1])
        ).run()


def test_register_takes_the_place_of_freesurfers(group_output, tmp_path):
    theirs = set(freesurfer.Register.input_spec().copyable_trait_names())
    assert theirs <= set(Register.input_spec().copyable_trait_names())
    subject = SUBJECTS[0]
    errors = []
    expected = load_sphere(next(group_output[0].glob("sub-01/anat/*sphere.surf.gii")))[0]
    target = group_output[0] / "tpl-study/tpl-study_hemi-L_folding.tif"
    for extra in ({}, {"curv": True, "in_smoothwm": subject.white, "out_file": "lh.mine"}):
        register = Register(in_surf=subject.sphere, in_sulc=subject.sulc, target=target, **extra)
        written = register.run().outputs.out_file
        assert written == str(tmp_path / extra.get("out_file", "lh.sphere.reg"))
        errors.append(mm(load_sphere(written)[0], expected).mean())
    assert max(errors) < 3
    assert errors[0] != errors[1]
    with pytest.raises(InputError, match="cannot pass on '-norot'"):
        Register(in_surf=subject.sphere, in_sulc=subject.sulc, target=target, args="-norot").run()


def test_register_uses_curvature_whenever_mris_register_would(tmp_path):
    subject = SUBJECTS[0]
    target = write_atlas(
        "atlas.npz", build_atlas([extract_features(SUBJECTS[1].read())], Demons()), "L"
    )

    def result(sphere=subject.sphere, **inputs):
        done = Register(in_surf=sphere, in_sulc=subject.sulc, target=target, **inputs).run()
        return Path(done.outputs.out_file).read_bytes()

    asked = result(in_smoothwm=subject.white, curv=True)
    assert result(in_smoothwm=subject.white) == asked != result()
    assert result(in_smoothwm=subject.white, args="-nocurv") != asked
    shutil.copy(subject.white, "lh.smoothwm")
    assert result(shutil.copy(subject.sphere, tmp_path)) == asked


def test_resample_carries_labels_between_subjects():
    a, b = SUBJECTS[:2]
    spheres = {"from_sphere": f"{a.sphere}.truth", "to_sphere": f"{b.sphere}.truth"}
    carried = read_labels(Resample(in_file=a.labels, **spheres).run().outputs.out_file)
    assert (carried.names == read_labels(b.labels).names).mean() > 0.93
