"""Interfaces between a study's atlas and the standard spaces, fsaverage and fs_LR.

The atlas is registered to fsaverage once, which *places* it there.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..io.spaces import Space
from ..operations.standard import export_atlas_to_space, place_atlas_on_fsaverage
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


class _ExportSpaceInputSpec(base.Inputs):
    """The inputs of ExportSpace."""

    hemi = specs.hemi(mandatory=True)
    templates = specs.templates()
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
