"""Interfaces between a study's atlas and the standard spaces, fsaverage and fs_LR.

The atlas is registered to fsaverage once, which *places* it there. Each subject's registered sphere
is then composed with that registration, and standard parcellations are carried back to the subject.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..io.spaces import Space
from ..operations.standard import (
    compose_spheres,
    export_atlas_to_space,
    parcellate_subjects,
    place_atlas_on_fsaverage,
    resample_labels_to_fslr,
)
from . import base, specs


class _PlaceAtlasInputSpec(base.Inputs):
    """The inputs of PlaceAtlas."""

    atlas = specs.atlas(
        "Atlas to register to fsaverage.",
        choices="an atlas file or a FreeSurfer .tif template",
        mandatory=True,
    )
    hemi = specs.hemi(mandatory=True)
    judged = traits.Bool(
        False,
        usedefault=True,
        desc="Whether to warn if the atlas is unlike fsaverage (default: False).",
    )


class _PlaceAtlasOutputSpec(TraitedSpec):
    """The outputs of PlaceAtlas."""

    sphere = File(exists=True, desc="Sphere of the atlas in its own space, as GIFTI.")
    placed = File(
        exists=True, desc="Mesh of the atlas with each vertex at its place on fsaverage, as GIFTI."
    )


class PlaceAtlas(base.Interface):
    """Register an atlas to fsaverage."""

    input_spec = _PlaceAtlasInputSpec
    output_spec = _PlaceAtlasOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the atlas's sphere before and after the registration."""
        sphere_file, placed_file = place_atlas_on_fsaverage(
            self.inputs.atlas, self.inputs.hemi, folder, warn_if_unlike=self.inputs.judged
        )
        return {"sphere": sphere_file, "placed": placed_file}


class _ComposeSpheresInputSpec(base.Inputs):
    """The inputs of ComposeSpheres."""

    sphere = specs.files("Registered sphere of each subject.", mandatory=True)
    unregistered = specs.files(
        "Sphere of each subject before registration. Without it, no strain is measured."
    )
    source = File(
        exists=True,
        requires=["target"],
        desc="A sphere in the space that the subjects are registered to (default: none, and the "
        "subjects stay in that space).",
    )
    target = File(
        exists=True,
        requires=["source"],
        desc="The mesh of source, with each vertex at its place in the new space.",
    )
    hemi = specs.hemi(mandatory=True)


class ComposeSpheres(base.Interface):
    """Carry registered spheres on into another space.

    The ``quality`` files hold only the figures of distortion.
    """

    input_spec = _ComposeSpheresInputSpec
    output_spec = specs.RegistrationOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's sphere in the new space, and its distortion."""
        subject_outputs = compose_spheres(
            self.inputs.sphere,
            self._get_per_subject("unregistered", default=None),
            self.inputs.hemi,
            folder,
            source_file=self._get_optional("source"),
            target_file=self._get_optional("target"),
        )
        return base.group_by_output(subject_outputs)


class _StandardMeshInputSpec(base.Inputs):
    """The inputs of an Interface that reads standard meshes."""

    hemi = specs.hemi(mandatory=True)
    templates = specs.templates()


class _ParcellateSubjectsInputSpec(_StandardMeshInputSpec):
    """The inputs of ParcellateSubjects."""

    sphere = specs.files("Sphere of each subject, registered to fsaverage.", mandatory=True)
    names = traits.List(
        traits.Str, desc="Name of each subject in warnings (default: from its sphere's path)."
    )
    parcellation = File(exists=True, mandatory=True, desc="Label file on a standard mesh.")


class _ParcellateSubjectsOutputSpec(TraitedSpec):
    """The outputs of ParcellateSubjects."""

    out_files = specs.output_files("The parcellation on each subject's own mesh, as GIFTI labels.")


class ParcellateSubjects(base.Interface):
    """Put a standard parcellation on each subject's own mesh."""

    input_spec = _ParcellateSubjectsInputSpec
    output_spec = _ParcellateSubjectsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's labels."""
        label_files = parcellate_subjects(
            sphere_files=self.inputs.sphere,
            subject_names=self._list_output_stems(),
            parcellation_file=self.inputs.parcellation,
            templates=self.inputs.templates,
            hemi=self.inputs.hemi,
            folder=folder,
        )
        return {"out_files": label_files}


class _LabelsOnFsLRInputSpec(_StandardMeshInputSpec):
    """The inputs of LabelsOnFsLR."""

    sphere = specs.files("Sphere of each subject, registered to fs_LR.", mandatory=True)
    labels = specs.files("Labels of each subject, on its own mesh.", mandatory=True)


class _LabelsOnFsLROutputSpec(TraitedSpec):
    """The outputs of LabelsOnFsLR."""

    out_files = specs.output_files("Labels of each subject on the 32k mesh of fs_LR, as GIFTI.")


class LabelsOnFsLR(base.Interface):
    """Put each subject's labels on the 32k mesh of fs_LR."""

    input_spec = _LabelsOnFsLRInputSpec
    output_spec = _LabelsOnFsLROutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's resampled labels."""
        inputs = self.inputs
        subjects = self._zip_inputs("sphere", "labels")
        label_files = resample_labels_to_fslr(subjects, inputs.templates, inputs.hemi, folder)
        return {"out_files": label_files}


class _ExportSpaceInputSpec(_StandardMeshInputSpec):
    """The inputs of ExportSpace."""

    atlas = specs.atlas("Atlas whose mean white surface to write.", mandatory=True)
    placed = File(
        exists=True,
        desc="Mesh of the atlas on fsaverage, from PlaceAtlas. It is left out if the atlas is "
        "fsaverage.",
    )
    space = traits.Str(
        desc="Standard mesh to write on, such as 'fsLR:den-32k' (default: the atlas's own mesh)."
    )
    parcellations = specs.files("Label files to resample, each on a standard mesh.")
    own = File(exists=True, desc="Label file to resample that is on the atlas's own mesh.")


class _ExportSpaceOutputSpec(TraitedSpec):
    """The outputs of ExportSpace."""

    shape = File(exists=True, desc="Mean white surface of the atlas on the new mesh, as GIFTI.")
    labels = specs.output_files(
        "GIFTI labels on the new mesh: each of the parcellations, and then the atlas's own labels."
    )


class ExportSpace(base.Interface):
    """Write the atlas's mean white surface and some parcellations, all on one mesh."""

    input_spec = _ExportSpaceInputSpec
    output_spec = _ExportSpaceOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the surface and the labels."""
        space_name = self._get_optional("space")
        space = Space.parse(space_name) if space_name else None
        surface_file, label_files = export_atlas_to_space(
            self.inputs.atlas,
            space,
            self.inputs.templates,
            self.inputs.hemi,
            folder,
            placed_file=self._get_optional("placed"),
            parcellation_files=self._get_list("parcellations"),
            atlas_labels_file=self._get_optional("own"),
        )
        return {"shape": surface_file, "labels": label_files}
