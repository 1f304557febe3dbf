"""Training a classifier, and labelling registered subjects."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..defaults import CLASSIFIERS
from ..errors import InputError
from ..io.atomic import write_bytes
from ..io.files import read_labels, write_labels
from ..io.formats import gifti
from ..io.stored.atlas import read_atlas
from ..io.stored.classifier import read_classifier, suits, write_classifier
from ..io.subject import read_labels_for
from ..labels.classifier import Classifier, evenly
from ..labels.sides import as_other_side
from ..messages import abbreviate_list, warn
from . import base


class _RegisteredInputs(base.HemisphereInputs):
    sphere = base.files("the sphere, registered to the atlas", mandatory=True)
    hemi = base.hemi(mandatory=True)


class _TrainClassifierInputSpec(_RegisteredInputs):
    labels = base.files("the subject's own labels", mandatory=True)
    people = traits.List(traits.Str, desc="whose each hemisphere is, if some person has several")
    kind = traits.Enum(*CLASSIFIERS, usedefault=True, desc="which classifier")
    atlas = base.atlas("recorded, so that the classifier is used with no other atlas")


class _TrainClassifierOutputSpec(TraitedSpec):
    classifier = File(exists=True, desc="the classifier file")


class TrainClassifier(base.Interface):
    """Learn a parcellation from one or more labelled subjects that are registered to one atlas."""

    input_spec = _TrainClassifierInputSpec
    output_spec = _TrainClassifierOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        readers, labels = self._readers(), self._column("labels")

        mirrored = self._column("mirror")
        ours = [path for path, other in zip(labels, mirrored, strict=True) if not other]
        model = read_labels(min(ours)) if ours and any(mirrored) else None

        def read(i: int) -> Any:
            subject = readers[i]()
            own = read_labels_for(labels[i], self.inputs.sphere[i], len(subject.sulc))
            return subject, as_other_side(own, model) if mirrored[i] else own

        chosen = evenly(sorted(range(len(labels)), key=labels.__getitem__))
        people = self._for_each("people", self._given("people") or list(range(self._count)))
        classifier = Classifier.train(
            map(read, chosen), self.inputs.kind, [people[i] for i in chosen]
        )
        atlas = self._given("atlas") and read_atlas(self.inputs.atlas, self.inputs.hemi)
        return {"classifier": write_classifier(folder / "classifier.npz", classifier, atlas)}


class _TransferLabelsInputSpec(_RegisteredInputs):
    classifier = File(exists=True, resolve=True, mandatory=True, desc="from TrainClassifier")
    atlas = base.atlas("what the spheres are registered to; the classifier is checked against it")
    names = base.names()


class _TransferLabelsOutputSpec(TraitedSpec):
    labels = OutputMultiObject(File(exists=True), desc="GIFTI labels on the subject's mesh")
    confidence = OutputMultiObject(File(exists=True), desc="GIFTI: each label's probability")


class TransferLabels(base.Interface):
    """Label one subject, or each of a list, that is registered to a classifier's atlas."""

    input_spec = _TransferLabelsInputSpec
    output_spec = _TransferLabelsOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        classifier, hemi = read_classifier(self.inputs.classifier), self.inputs.hemi
        atlas = self._given("atlas")
        if atlas and not suits(self.inputs.classifier, read_atlas(atlas, hemi)):
            raise InputError(
                f"{self.inputs.classifier}: was not trained on {atlas}. Give the atlas beside it."
            )
        labels, confidence = [], []
        subjects = zip(self.inputs.white, self._stems(), self._hemispheres(), strict=True)
        for white, stem, subject in subjects:
            prediction = classifier.predict(subject)
            if lost := classifier.lacking(prediction.labels):
                warn(
                    f"{white}: got no vertex of {abbreviate_list(lost)}, which most examples have."
                )
            labels.append(write_labels(folder / f"{stem}_dseg.label.gii", prediction.labels, hemi))
            content = gifti.format_maps({"confidence": prediction.confidence}, hemi)
            confidence.append(write_bytes(folder / f"{stem}_confidence.shape.gii", content))
        return {"labels": labels, "confidence": confidence}
