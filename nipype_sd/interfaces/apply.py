"""The Interface that makes all that a study's subjects get from their registered spheres.

A parcellation is known by its *entities*, the part of a BIDS file name that says which it is.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..io.spaces import Space
from ..operations.apply.request import ApplyRequest, Placement, RegisteredSubject
from ..operations.apply.run import apply_registrations
from ..operations.apply.summaries import unpack_summaries
from . import base, specs
from .measures import parse_descriptions


def _names_trait(desc: str) -> specs.Trait:
    """Return an input that takes a list of names, and by default has none."""
    return traits.List(traits.Str, usedefault=True, desc=f"{desc} (default: none).")


class _ApplyRegistrationInputSpec(specs.RegisteredInputs, specs.TableInputs):
    """The inputs of ApplyRegistration."""

    atlas = specs.atlas("Atlas that the subjects are registered to.", mandatory=True)
    atlas_sphere = File(
        exists=True, requires=["placed"], desc="Sphere of the atlas, from PlaceAtlas."
    )
    placed = File(
        exists=True,
        requires=["atlas_sphere"],
        desc="Mesh of the atlas on fsaverage, from PlaceAtlas. It is left out if the atlas is "
        "fsaverage, or if nothing is asked for in a standard space.",
    )
    templates = specs.templates()
    spaces = _names_trait("Standard meshes that maps go onto, such as 'fsLR:den-32k'")
    sphere_spaces = _names_trait("Standard spaces in which to write each sphere, such as 'fsLR'")
    unregistered = specs.files(
        "Sphere of each subject before registration. Without it, no strain is measured."
    )

    measures = specs.measures()
    descriptions = specs.descriptions()
    cortex = specs.optional_files(
        "Cortex of each subject, outside which its measures are missing, as a .label file or a "
        "map that is 0 elsewhere (default, or for '': all vertices)."
    )
    fwhm = traits.Float(
        0,
        usedefault=True,
        desc="Full width at half maximum of the smoothing along each subject's white surface, in "
        "mm (default: 0, which is none).",
    )

    parcellations = traits.Dict(
        traits.Str,
        File(exists=True),
        usedefault=True,
        desc="Label files on standard meshes to carry to each subject, by their entities "
        "(default: none).",
    )
    label_entities = _names_trait("Entities of the parcellations that the subjects have already")
    labels = specs.files(
        "Files of those parcellations: every subject's of the first, then of the second, and so on."
    )
    label_origins = traits.Dict(
        traits.Str,
        traits.List(traits.Str),
        usedefault=True,
        desc="By a parcellation's entities, where each subject's labels come from, as the tables "
        "say it (default: there are no labels).",
    )
    tabulated = _names_trait(
        "Entities of the parcellations that get tables, with '' for the whole hemisphere"
    )
    fslr_labels = _names_trait("Entities of the parcellations to write on fs_LR's mesh too")

    for_group = traits.Bool(
        False,
        usedefault=True,
        desc="Whether to write the moments and signatures that GroupStatistics needs (default: "
        "False). They need no measure and no labels.",
    )
    summarised = traits.Bool(
        False,
        usedefault=True,
        desc="Whether to write each subject's summary, for UnpackSummaries (default: False).",
    )


class _ApplyRegistrationOutputSpec(TraitedSpec):
    """The outputs of ApplyRegistration and of UnpackSummaries."""

    files = traits.Dict(
        desc="Lists of files in the order of the subjects, under the keys that "
        "nipype_sd.operations.apply.request names."
    )


class ApplyRegistration(base.Interface):
    """Write each subject's spheres in standard spaces, its labels, its measures and its tables."""

    input_spec = _ApplyRegistrationInputSpec
    output_spec = _ApplyRegistrationOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Take one subject at a time through every step."""
        subjects = self._list_registered_subjects()
        return {"files": apply_registrations(subjects, self._make_request(), folder)}

    def _make_request(self) -> ApplyRequest:
        """Return the inputs that are the same for every subject."""
        inputs = self.inputs
        placement = None
        if self._get_optional("placed"):
            placement = Placement(inputs.atlas_sphere, inputs.placed)
        return ApplyRequest(
            hemi=inputs.hemi,
            atlas=inputs.atlas,
            placement=placement,
            templates=inputs.templates,
            spaces=[Space.parse(name) for name in inputs.spaces],
            sphere_spaces=inputs.sphere_spaces,
            parcellations=inputs.parcellations,
            tabulated=inputs.tabulated,
            fslr_labels=inputs.fslr_labels,
            fwhm=inputs.fwhm,
            for_group=inputs.for_group,
            summarised=inputs.summarised,
        )

    def _list_registered_subjects(self) -> list[RegisteredSubject]:
        """Return each subject's share of the other inputs."""
        descriptions = parse_descriptions(self.inputs.descriptions)
        rows = self._get_per_subject("rows")
        cortex = self._get_per_subject("cortex")
        unregistered = self._get_per_subject("unregistered", default=None)
        origins = self._get_dict_per_subject("label_origins")
        label_files = self._get_list("labels")

        subjects = []
        for i, files in enumerate(self._list_subjects()):
            own_label_files = label_files[i :: self._n_subjects]
            subject = RegisteredSubject(
                files=replace(files, cortex=cortex[i] or None, descriptions=descriptions),
                row=rows[i],
                unregistered=unregistered[i],
                labels=dict(zip(self.inputs.label_entities, own_label_files, strict=True)),
                label_origins=origins[i],
            )
            subjects.append(subject)
        return subjects


class _UnpackSummariesInputSpec(base.Inputs):
    """The inputs of UnpackSummaries."""

    summaries = specs.files("Summary of each subject, from ApplyRegistration.", mandatory=True)


class UnpackSummaries(base.Interface):
    """Write what ApplyRegistration writes for a group, from the subjects' stored summaries."""

    input_spec = _UnpackSummariesInputSpec
    output_spec = _ApplyRegistrationOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the batch's moments, signatures and region rows."""
        return {"files": unpack_summaries(self.inputs.summaries, folder)}
