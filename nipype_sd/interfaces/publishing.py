"""Interfaces that copy a study's results into its output folder."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..io.atomic import copy
from ..operations.publish.run import publish_run
from . import base


class _PublishRunInputSpec(base.Inputs):
    """The inputs of PublishRun."""

    request = traits.Any(mandatory=True, desc="The PublishRequest, which says what goes where.")
    work_files = traits.List(
        mandatory=True, desc="For each of the request's deliveries, its file or list of files."
    )
    atlases = traits.List(
        traits.Str, mandatory=True, desc="The atlas of each of the request's domains."
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        """Return a constant, since the node always runs and its inputs are large."""
        return base.make_hashval(None)


class PublishRun(base.Interface):
    """Copy all of a run's results into the output folder, and add them to its record."""

    input_spec = _PublishRunInputSpec
    output_spec = TraitedSpec
    _always_run = True  # This restores files that were deleted from the output folder.

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write into the study's output folder, not the node's own. There are no outputs."""
        request = self.inputs.request
        work_files = []
        for files in self.inputs.work_files:
            is_one_file = isinstance(files, str)  # Nipype gives a list of one file as that file.
            work_files.append([Path(files)] if is_one_file else [Path(file) for file in files])

        atlas_by_domain = dict(zip(request.domains, self.inputs.atlases, strict=True))
        publish_run(request, work_files, atlas_by_domain)
        return {}


class _CopyFileInputSpec(base.Inputs):
    """The inputs of CopyFile."""

    in_file = File(exists=True, mandatory=True, desc="File to copy.")
    destination = traits.Str(mandatory=True, hash_files=False, desc="Path of the copy.")


class CopyFile(base.Interface):
    """Copy one file, whole or not at all."""

    input_spec = _CopyFileInputSpec
    output_spec = TraitedSpec
    _always_run = True  # This restores a file that was deleted from the output folder.

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Copy the file. There are no outputs."""
        copy(Path(self.inputs.in_file), Path(self.inputs.destination))
        return {}
