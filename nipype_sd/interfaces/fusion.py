"""Interfaces that label volumes by fusing the labels of teachers, through a template.

A *teacher* is a labelled subject whose labels are carried to others.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..operations.fusion.labelling import (
    RegisteredBrain,
    cross_validate,
    export_label_names,
    label_brains,
)
from ..operations.fusion.training import LabelledBrain, prepare_teacher, train_fusion
from . import base, specs


class _RegisteredBrainsInputSpec(base.Inputs):
    """The inputs of brains that are registered to a template."""

    image = specs.files("Image of each subject: NIfTI or MGZ.", mandatory=True)
    mask = specs.optional_files(
        "Brain mask of each subject (default, or for '': the image has no skull)."
    )
    exclude = specs.optional_files(
        "Mask of what must guide nothing in each subject, such as a lesion (default, or for '': "
        "none)."
    )
    inverse_field = specs.files(
        "Displacement field of each subject, on its own grid and into the template, from "
        "RegisterToTemplate. In a study's folder it is named from-studyvol_to-T1w.",
        mandatory=True,
    )


class _RegisteredBrainsInterface(base.Interface):
    """The base of the Interfaces that take brains which are registered to a template."""

    _subject_input = "image"
    _kernel_family = "fusion"

    def _list_brains(self) -> list[RegisteredBrain]:
        """Return each subject's files, apart from any labels."""
        names = ("image", "mask", "exclude", "inverse_field")
        files = [self._get_per_subject(name) for name in names]
        return [RegisteredBrain(*paths) for paths in zip(*files, strict=True)]


class _PrepareTeachersInputSpec(_RegisteredBrainsInputSpec):
    """The inputs of PrepareTeachers."""

    labels = specs.files("Own labels of each subject, in its image's space.", mandatory=True)
    label_names = specs.optional_files(
        "Table of the regions' names for each subject (default, or for '': a region is named by "
        "its number)."
    )
    field = specs.files(
        "Displacement field of each subject, on the template's grid and into the subject, from "
        "RegisterToTemplate.",
        mandatory=True,
    )
    quality = specs.optional_files(
        "Verdict on each subject's registration, from RegisterToTemplate (default, or for '': it "
        "is taken as sound)."
    )
    people = traits.List(
        traits.Str,
        desc="Person to whom each scan belongs. Give it if some person has several (default: each "
        "is another person's).",
    )


class _PrepareTeachersOutputSpec(TraitedSpec):
    """The outputs of PrepareTeachers."""

    teachers = specs.output_files("Teacher file of each subject, for TrainFusion.")


class PrepareTeachers(_RegisteredBrainsInterface):
    """Pack each labelled subject's brain, labels and warps into one small file, for training.

    See Also
    --------
    TrainFusion : Make a classifier of these files.
    """

    input_spec = _PrepareTeachersInputSpec
    output_spec = _PrepareTeachersOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's teacher file."""
        labels = self._get_per_subject("labels")
        label_names = self._get_per_subject("label_names")
        field = self._get_per_subject("field")
        quality = self._get_per_subject("quality")
        people = self._get_per_subject("people")

        teacher_files = []
        for i, brain in enumerate(self._list_brains()):
            subject = LabelledBrain(
                brain=brain,
                labels=labels[i],
                label_names=label_names[i],
                field=field[i],
                quality=quality[i],
                person=people[i] or str(brain.image),
            )
            teacher_files.append(prepare_teacher(subject, folder / f"teacher_{i}.npz"))
        return {"teachers": teacher_files}


class _TrainFusionInputSpec(base.Inputs):
    """The inputs of TrainFusion."""

    teachers = specs.files("Teacher file of each subject, from PrepareTeachers.", mandatory=True)
    template = specs.file(
        "Template file that the subjects are registered to. The classifier records it, so that it "
        "is used with no other.",
        mandatory=True,
    )


class _TrainFusionOutputSpec(TraitedSpec):
    """The outputs of TrainFusion."""

    classifier = File(
        exists=True, desc="Classifier file, for FuseLabels. It holds the teachers' brain images."
    )
    commonest_labels = File(
        exists=True, desc="The teachers' commonest label at each voxel of the template."
    )
    label_names = File(exists=True, desc="BIDS table of the regions' numbers, names and colours.")


class TrainFusion(base.Interface):
    """Make a classifier of labelled volumes, and learn to correct the mistakes of their fusion.

    Of more subjects than a classifier holds, those that fit the template best are used. One whose
    registration failed is left out, with a warning.

    See Also
    --------
    FuseLabels : Label other subjects with the classifier.
    """

    input_spec = _TrainFusionInputSpec
    output_spec = _TrainFusionOutputSpec
    _kernel_family = "fusion"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the classifier, the commonest labels and the regions' names."""
        return train_fusion(self.inputs.teachers, self.inputs.template, folder)


class _ExportLabelNamesInputSpec(base.Inputs):
    """The inputs of ExportLabelNames."""

    classifier = specs.file("Classifier file, from TrainFusion.", mandatory=True)


class _ExportLabelNamesOutputSpec(TraitedSpec):
    """The outputs of ExportLabelNames."""

    label_names = File(exists=True, desc="BIDS table of the regions' numbers, names and colours.")


class ExportLabelNames(base.Interface):
    """Write the table of the regions that a stored classifier of voxels gives."""

    input_spec = _ExportLabelNamesInputSpec
    output_spec = _ExportLabelNamesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the table."""
        return {"label_names": export_label_names(self.inputs.classifier, folder)}


class _FuseLabelsInputSpec(_RegisteredBrainsInputSpec):
    """The inputs of FuseLabels."""

    classifier = specs.file(
        "Classifier file, from TrainFusion or from a group run's tpl-studyvol folder.",
        mandatory=True,
    )
    template = specs.file(
        "Template file that the subjects are registered to. If it is given, a classifier that was "
        "trained on another template is refused."
    )


class _LabelsOutputSpec(TraitedSpec):
    """The outputs of the Interfaces that label volumes."""

    labels = specs.output_files(
        "Predicted labels of each subject, as NIfTI on its own grid, with the teachers' numbers."
    )


class FuseLabels(_RegisteredBrainsInterface):
    """Label one brain, or each of a list, that is registered to a classifier's template.

    The classifier's labelled brains are carried onto the subject, where each votes by its local
    likeness. A learned correction then settles the doubtful voxels. There is a warning if a subject
    gets no voxel of a sizeable region that all of those brains have.

    See Also
    --------
    AverageVolumes : Make a template of registered brains.

    Examples
    --------
    Give it files that a run of ``nipype-sd --method geometric --labels regions`` wrote:

    >>> fuse = FuseLabels()
    >>> fuse.inputs.image = "bids/sub-13/anat/sub-13_desc-brain_T1w.nii.gz"  # doctest: +SKIP
    >>> fuse.inputs.inverse_field = (
    ...     "out/sub-13/anat/sub-13_from-studyvol_to-T1w_mode-image_xfm.nii.gz"
    ... )  # doctest: +SKIP
    >>> fuse.inputs.classifier = (
    ...     "out/tpl-studyvol/tpl-studyvol_seg-regions_classifier.npz"
    ... )  # doctest: +SKIP
    >>> labels_file = fuse.run().outputs.labels  # doctest: +SKIP
    """

    input_spec = _FuseLabelsInputSpec
    output_spec = _LabelsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's labels."""
        template = self._get_optional("template")
        labels = label_brains(self._list_brains(), self.inputs.classifier, template, folder)
        return {"labels": labels}


class _CrossValidateFusionInputSpec(_RegisteredBrainsInputSpec):
    """The inputs of CrossValidateFusion."""

    teachers = specs.files(
        "Teacher file of every labelled subject, from PrepareTeachers.", mandatory=True
    )
    people = traits.List(
        traits.Str,
        mandatory=True,
        desc="Person to whom each scan belongs, as PrepareTeachers was told.",
    )
    fold = traits.List(
        traits.Int,
        mandatory=True,
        desc="Cross-validation fold of each scan. Nobody teaches a scan of their own fold.",
    )


class CrossValidateFusion(_RegisteredBrainsInterface):
    """Label the brains of some cross-validation folds, each by a classifier trained without it."""

    input_spec = _CrossValidateFusionInputSpec
    output_spec = _LabelsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's labels."""
        labels = cross_validate(
            self._list_brains(),
            people=self._get_per_subject("people"),
            folds=self._get_per_subject("fold"),
            teacher_files=self.inputs.teachers,
            folder=folder,
        )
        return {"labels": labels}
