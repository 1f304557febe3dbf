"""Checking the lists of files that other nodes give a workflow."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ..errors import InputError
from . import base

_LISTS = ("sphere", "sulc", "curv", "white", "mask", "exclude", "labels")
FIELDS = (*_LISTS, "maps")


class _ListFilesInputSpec(base.Inputs):
    count = traits.Int(mandatory=True, desc="of the subjects")
    hemi = base.hemi(mandatory=True)
    needed = traits.List(traits.Str, mandatory=True, desc="the inputs that every subject must have")
    sphere = base.optional_files("the spherical surface")
    sulc = base.optional_files("sulcal depth")
    curv = base.optional_files("curvature")
    white = base.optional_files("the white surface")
    mask = base.optional_files("the vertices to use")
    exclude = base.optional_files("the vertices to leave out")
    labels = base.optional_files("the subject's own labels")
    maps = base.named_files("by name, further maps to register on")


class _ListFilesOutputSpec(TraitedSpec):
    sphere = traits.List()
    sulc = traits.List()
    curv = traits.List()
    white = traits.List()
    mask = traits.List()
    exclude = traits.List()
    labels = traits.List()
    maps = traits.Dict()
    names = traits.List(desc="for each subject's outputs")


class ListFiles(base.Interface):
    """Each input as a list with an item for every subject."""

    input_spec = _ListFilesInputSpec
    output_spec = _ListFilesOutputSpec
    _leading = "white"

    def _work(self, folder: Path) -> dict[str, Any]:
        count = self.inputs.count
        for name in _LISTS:
            given = self._given(name) or []
            found = sum(map(bool, given)) if name in self.inputs.needed else len(given) or count
            if found != count or len(given) > count:
                raise InputError(
                    f"inputnode.{name} has {found} files, but the workflow was made with "
                    f"count={count}. Connect a list with one for each subject."
                )
        lists = {name: self._column(name) for name in _LISTS}
        return {**lists, "maps": self._named("maps"), "names": self._stems()}
