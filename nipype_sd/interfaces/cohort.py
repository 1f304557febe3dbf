"""An Interface that checks the lists of files which a user's own nodes give to our workflows."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ..errors import InputError
from . import base, specs

_LIST_INPUTS = ("sphere", "sulc", "curv", "white", "mask", "exclude", "labels")

FIELDS = (*_LIST_INPUTS, "maps")
"""The inputs of ListFiles that take files. Each has an output of the same name."""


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


class ListFiles(base.Interface):
    """Check each input, and pass it on as a list with an item for every subject."""

    input_spec = _ListFilesInputSpec
    output_spec = _ListFilesOutputSpec
    _subject_input = "white"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Return the checked lists. Nothing is written."""
        for name in _LIST_INPUTS:
            self._check_length(name)

        outputs: dict[str, Any] = {name: self._get_per_subject(name) for name in _LIST_INPUTS}
        outputs["maps"] = self._get_lists_by_name("maps")
        outputs["names"] = self._list_output_stems()
        return outputs

    def _check_length(self, name: str) -> None:
        """Refuse an input that does not have one item for each subject.

        An input that is not needed may be left out, and may have "" in place of a file.
        """
        n_subjects = self.inputs.count
        items = self._get_list(name)
        if name in self.inputs.needed:
            n_files = len([path for path in items if path])
        elif items:
            n_files = len(items)
        else:
            return

        if n_files != n_subjects or len(items) > n_subjects:
            raise InputError(
                f"inputnode.{name} has {n_files} files, but the workflow was made with "
                f"count={n_subjects}. Connect a list with one for each subject."
            )
