"""Training a classifier, and labelling registered subjects."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..io import gifti
from ..io.atlas import read_atlas
from ..io.atomic import write_bytes
from ..io.classifier import read_classifier, write_classifier
from ..io.files import write_labels
from ..io.subject import PARTS, read_hemisphere, read_labels_for
from ..labels.classifier import KINDS, Classifier, evenly
from . import base


class _RegisteredInputs(base.HemisphereInputs):
    sphere = base.files("the sphere, registered to the atlas", mandatory=True)
    hemi = base.hemi(mandatory=True)


class _TrainClassifierInputSpec(_RegisteredInputs):
    labels = base.files("the subject's own labels", mandatory=True)
    kind = traits.Enum(*KINDS, usedefault=True, desc="which classifier")
    atlas = base.atlas("recorded, so that the classifier is used with no other atlas")


class _TrainClassifierOutputSpec(TraitedSpec):
    classifier = File(exists=True, desc="the classifier file")


class TrainClassifier(base.Interface):
    """Learn a parcellation from one or more labelled subjects that are registered to one atlas."""

    input_spec = _TrainClassifierInputSpec
    output_spec = _TrainClassifierOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        def read(row: tuple[str, ...]) -> Any:
            subject = read_hemisphere(*row[:-1])
            return subject, read_labels_for(row[-1], row[0], len(subject.sulc))

        rows = evenly(sorted(self._rows(*PARTS, "labels"), key=lambda row: row[-1]))
        classifier = Classifier.train(map(read, rows), self.inputs.kind)
        atlas = self._given("atlas") and read_atlas(self.inputs.atlas, self.inputs.hemi)
        return {"classifier": write_classifier(folder / "classifier.npz", classifier, atlas)}


class _TransferLabelsInputSpec(_RegisteredInputs):
    classifier = File(exists=True, resolve=True, mandatory=True, desc="from TrainClassifier")


class _TransferLabelsOutputSpec(TraitedSpec):
    labels = OutputMultiObject(File(exists=True), desc="GIFTI labels on the subject's mesh")
    confidence = OutputMultiObject(File(exists=True), desc="GIFTI: each label's probability")


class TransferLabels(base.Interface):
    """Label one subject, or each of a list, that is registered to a classifier's atlas."""

    input_spec = _TransferLabelsInputSpec
    output_spec = _TransferLabelsOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        classifier, hemi = read_classifier(self.inputs.classifier), self.inputs.hemi
        labels, confidence = [], []
        for stem, subject in zip(self._stems(), self._hemispheres(), strict=True):
            prediction = classifier.predict(subject)
            labels.append(write_labels(folder / f"{stem}_dseg.label.gii", prediction.labels, hemi))
            content = gifti.format_maps({"confidence": prediction.confidence}, hemi)
            confidence.append(write_bytes(folder / f"{stem}_confidence.shape.gii", content))
        return {"labels": labels, "confidence": confidence}
