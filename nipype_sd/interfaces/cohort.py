"""Interfaces that check the lists of files which a user's own nodes give to our workflows."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ..errors import InputError
from . import base, specs

_LIST_INPUTS = ("sphere", "sulc", "curv", "white", "mask", "exclude", "labels")

FIELDS = (*_LIST_INPUTS, "maps")
"""The inputs of ListFiles that take files. Each has an output of the same name."""

BRAIN_FIELDS = ("image", "mask", "exclude")
"""The inputs of ListVolumeFiles that have an item for every subject."""

LABEL_FIELDS = ("labels", "label_names")
"""The inputs of ListVolumeFiles that have an item for each labelled subject."""


class _ListFilesInputSpec(base.Inputs):
    """The inputs of ListFiles."""

    count = traits.Int(mandatory=True, desc="Number of subjects that the workflow was made for.")
    hemi = specs.hemi(mandatory=True)
    needed = traits.List(
        traits.Str, mandatory=True, desc="Names of the inputs that every subject must have."
    )
    sphere = specs.optional_files("Spherical surface of each subject, or ''.")
    sulc = specs.optional_files("Sulcal depth of each subject, or ''.")
    curv = specs.optional_files("Curvature of each subject, or ''.")
    white = specs.optional_files("White surface of each subject.")
    mask = specs.mask()
    exclude = specs.exclude()
    labels = specs.optional_files("Own parcellation of each subject, or ''.")
    maps = specs.maps()


class _ListFilesOutputSpec(TraitedSpec):
    """The outputs of ListFiles."""

    sphere = traits.List(desc="Spherical surface of each subject, or ''.")
    sulc = traits.List(desc="Sulcal depth of each subject, or ''.")
    curv = traits.List(desc="Curvature of each subject, or ''.")
    white = traits.List(desc="White surface of each subject.")
    mask = traits.List(desc="File of the vertices to use of each subject, or ''.")
    exclude = traits.List(desc="File of the vertices to leave out of each subject, or ''.")
    labels = traits.List(desc="Own parcellation of each subject, or ''.")
    maps = traits.Dict(desc="Further maps to register on. Each name has a file for every subject.")
    names = traits.List(desc="How the names of each subject's output files start.")


class _ListingInterface(base.Interface):
    """The base of the Interfaces that check a list of files for each role."""

    def _check_length(self, name: str, n_subjects: int, *, is_needed: bool) -> None:
        """Refuse an input that does not have one item for each of so many subjects.

        An input that is not needed may be left out, and may have "" in place of a file.
        """
        items = self._get_list(name)
        if is_needed:
            n_files = len([path for path in items if path])
        elif items:
            n_files = len(items)
        else:
            return

        if n_files != n_subjects or len(items) > n_subjects:
            raise InputError(
                f"inputnode.{name} has {n_files} files, but the workflow was made with "
                f"{self._name_count(name)}={n_subjects}. Connect a list with one for each subject."
            )

    def _name_count(self, name: str) -> str:
        """Return the argument of the workflow's factory that counts the items of this input."""
        return "count"


class ListFiles(_ListingInterface):
    """Check each input, and pass it on as a list with an item for every subject."""

    input_spec = _ListFilesInputSpec
    output_spec = _ListFilesOutputSpec
    _subject_input = "white"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Return the checked lists. Nothing is written."""
        for name in _LIST_INPUTS:
            self._check_length(name, self.inputs.count, is_needed=name in self.inputs.needed)

        outputs: dict[str, Any] = {name: self._get_per_subject(name) for name in _LIST_INPUTS}
        outputs["maps"] = self._get_lists_by_name("maps")
        outputs["names"] = self._list_output_stems()
        return outputs


class _ListVolumeFilesInputSpec(base.Inputs):
    """The inputs of ListVolumeFiles."""

    count = traits.Int(mandatory=True, desc="Number of subjects that the workflow was made for.")
    n_labelled = traits.Int(mandatory=True, desc="Number of those, from the first, with labels.")
    image = specs.optional_files("Image of each subject.")
    mask = specs.optional_files("Brain mask of each subject, or ''.")
    exclude = specs.optional_files("Mask of what to leave out of each subject, or ''.")
    labels = specs.optional_files("Own labels of each labelled subject.")
    label_names = specs.optional_files(
        "Table of the regions' names: one for all labelled subjects, or one for each."
    )


class _ListVolumeFilesOutputSpec(TraitedSpec):
    """The outputs of ListVolumeFiles."""

    image = traits.List(desc="Image of each subject.")
    mask = traits.List(desc="Brain mask of each subject, or ''.")
    exclude = traits.List(desc="Mask of what to leave out of each subject, or ''.")
    labels = traits.List(desc="Own labels of each subject, or ''.")
    label_names = traits.List(desc="Table of the regions' names of each subject, or ''.")


class ListVolumeFiles(_ListingInterface):
    """Check each input of a workflow on volumes, and pass it on with an item for every subject."""

    input_spec = _ListVolumeFilesInputSpec
    output_spec = _ListVolumeFilesOutputSpec
    _subject_input = "image"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Return the checked lists. Nothing is written."""
        count = self.inputs.count
        n_labelled = self.inputs.n_labelled
        for name in BRAIN_FIELDS:
            self._check_length(name, count, is_needed=name == "image")
        self._check_length("labels", n_labelled, is_needed=True)

        label_names = self._get_list("label_names") or [""]
        if len(label_names) == 1:
            label_names = [label_names[0]] * n_labelled
        else:
            self._check_length("label_names", n_labelled, is_needed=False)

        outputs = {name: self._get_per_subject(name) for name in BRAIN_FIELDS}
        of_unlabelled = [""] * (count - n_labelled)
        outputs["labels"] = [*self._get_list("labels"), *of_unlabelled]
        outputs["label_names"] = [*label_names, *of_unlabelled]
        return outputs

    def _name_count(self, name: str) -> str:
        """Return the argument of the workflow's factory that counts the items of this input."""
        return "n_labelled" if name in LABEL_FIELDS else "count"
