"""Interfaces that train a classifier on labelled subjects, and label other subjects with it."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..defaults import CLASSIFIERS
from ..operations.labels import TrainingSubject, label_subjects, train_classifier
from . import base, specs


class _ClassifierSubjectsInputSpec(specs.HemisphereInputs):
    """The inputs of registered hemispheres, without masks, which a classifier does not use."""

    sphere = specs.files("Sphere of each subject, registered to the atlas.", mandatory=True)
    hemi = specs.hemi(mandatory=True)


class _TrainClassifierInputSpec(_ClassifierSubjectsInputSpec):
    """The inputs of TrainClassifier."""

    labels = specs.files("Own parcellation of each subject, on its mesh.", mandatory=True)
    people = traits.List(
        traits.Str,
        desc="Person to whom each subject's hemisphere belongs. Give it if some person has several "
        "(default: each is another person's).",
    )
    kind = traits.Enum(
        *CLASSIFIERS,
        usedefault=True,
        desc="Kind of classifier: 'fusion' weighs each training subject by its local likeness; "
        "'bayes' combines a spatial prior with local geometry; and 'vote' takes the commonest "
        f"label (default: '{CLASSIFIERS[0]}').",
    )
    atlas = specs.atlas(
        "Atlas that the spheres are registered to. The classifier records it, so that it is used "
        "with no other."
    )


class _TrainClassifierOutputSpec(TraitedSpec):
    """The outputs of TrainClassifier."""

    classifier = File(exists=True, desc="Classifier file, for TransferLabels.")


class TrainClassifier(base.Interface):
    """Learn a parcellation from one or more labelled subjects that are registered to one atlas.

    Of more subjects than a classifier holds, an even sample is used.

    See Also
    --------
    TransferLabels : Label other subjects with the classifier.

    Examples
    --------
    >>> subjects = ["bids_examples/freesurfer/sub-01", "bids_examples/freesurfer/sub-02"]
    >>> train = TrainClassifier(
    ...     sphere=[f"{subject}/surf/lh.sphere.truth" for subject in subjects],
    ...     white=[f"{subject}/surf/lh.white" for subject in subjects],
    ...     labels=[f"{subject}/label/lh.regions.annot" for subject in subjects],
    ...     hemi="L",
    ... )
    >>> classifier_file = train.run().outputs.classifier  # doctest: +SKIP
    """

    input_spec = _TrainClassifierInputSpec
    output_spec = _TrainClassifierOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the classifier."""
        hemispheres = self._list_subjects()
        label_files = self._get_per_subject("labels")
        if self._get_optional("people"):
            people = self._get_per_subject("people")
        else:
            people = list(range(self._n_subjects))

        subjects = []
        for files, label_file, person in zip(hemispheres, label_files, people, strict=True):
            subjects.append(TrainingSubject(files, label_file, person))

        classifier_file = train_classifier(
            subjects, self.inputs.kind, self._get_optional("atlas"), self.inputs.hemi, folder
        )
        return {"classifier": classifier_file}


class _TransferLabelsInputSpec(_ClassifierSubjectsInputSpec):
    """The inputs of TransferLabels."""

    classifier = specs.file("Classifier file, from TrainClassifier.", mandatory=True)
    atlas = specs.atlas(
        "Atlas that the spheres are registered to. If it is given, a classifier that was trained "
        "on another atlas is refused."
    )
    names = specs.names()


class _TransferLabelsOutputSpec(TraitedSpec):
    """The outputs of TransferLabels."""

    labels = specs.output_files("Predicted labels of each subject, as GIFTI on its own mesh.")
    confidence = specs.output_files(
        "Confidence map of each subject, as GIFTI: the probability that each vertex's label is "
        "right."
    )


class TransferLabels(base.Interface):
    """Label one subject, or each of a list, that is registered to a classifier's atlas.

    There is a warning if a subject gets no vertex of a region that most training subjects have.

    See Also
    --------
    TrainClassifier : Make the classifier.
    DiceOverlap : Score the predicted labels.

    Examples
    --------
    >>> surf = "bids_examples/freesurfer/sub-13/surf"
    >>> transfer = TransferLabels(
    ...     sphere=f"{surf}/lh.sphere.truth", white=f"{surf}/lh.white", hemi="L"
    ... )

    Give it the file that `TrainClassifier` wrote:

    >>> transfer.inputs.classifier = "classifier.npz"  # doctest: +SKIP
    >>> labels_file = transfer.run().outputs.labels  # doctest: +SKIP
    """

    input_spec = _TransferLabelsInputSpec
    output_spec = _TransferLabelsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's labels and confidence."""
        stems = self._list_output_stems()
        subject_outputs = label_subjects(
            self._list_subjects(),
            stems,
            classifier_file=self.inputs.classifier,
            atlas_file=self._get_optional("atlas"),
            hemi=self.inputs.hemi,
            folder=folder,
        )
        return base.group_by_output(subject_outputs)
