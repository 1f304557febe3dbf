"""Interfaces that need both hemispheres: a symmetric atlas, asymmetry, and CIFTI files."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..operations.atlas.build import write_symmetric_atlases
from ..operations.batch.files import LeftRightFiles
from ..operations.cifti import join_hemispheres
from ..operations.measures.asymmetry import write_asymmetry_maps
from . import base, specs
from .measures import parse_descriptions


class _MirrorAtlasInputSpec(base.Inputs):
    """The inputs of MirrorAtlas."""

    atlas = File(
        exists=True, mandatory=True, desc="Atlas file of left hemispheres and mirrored right ones."
    )


class _MirrorAtlasOutputSpec(TraitedSpec):
    """The outputs of MirrorAtlas."""

    L = File(exists=True, desc="Atlas file of the left hemisphere.")
    R = File(exists=True, desc="Atlas file of the right hemisphere: the left one's mirror image.")


class MirrorAtlas(base.Interface):
    """Write both hemispheres of a symmetric atlas."""

    input_spec = _MirrorAtlasInputSpec
    output_spec = _MirrorAtlasOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the two atlas files."""
        return write_symmetric_atlases(self.inputs.atlas, folder)


class _LeftRightInputSpec(base.Inputs):
    """The inputs that give pairs of a left and a right hemisphere's file."""

    L = specs.files("Left hemisphere's file of each pair.", mandatory=True)
    R = specs.files("Right hemisphere's file of each pair.", mandatory=True)
    names = traits.List(
        traits.Str, mandatory=True, desc="Name of the measure or parcellation that each pair holds."
    )


class _LeftRightInterface(base.Interface):
    """The base of the Interfaces that combine a left and a right hemisphere's files."""

    def _list_pairs(self) -> list[LeftRightFiles]:
        """Return each pair's two files and its name."""
        pairs = self._zip_inputs("L", "R", "names")
        return [LeftRightFiles(left, right, name) for left, right, name in pairs]


class _AsymmetryOutputSpec(TraitedSpec):
    """The outputs of Asymmetry."""

    maps = specs.output_files("Left minus right of each pair, as GIFTI on the left mesh.")


class Asymmetry(_LeftRightInterface):
    """Subtract right hemispheres' maps from the left ones', on a symmetric atlas."""

    input_spec = _LeftRightInputSpec
    output_spec = _AsymmetryOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each pair's difference."""
        return {"maps": write_asymmetry_maps(self._list_pairs(), folder)}


class _JoinCiftiInputSpec(_LeftRightInputSpec):
    """The inputs of JoinCifti."""

    descriptions = specs.descriptions()
    L_templates = specs.templates("the left hemisphere")
    R_templates = specs.templates("the right hemisphere")


class _JoinCiftiOutputSpec(TraitedSpec):
    """The outputs of JoinCifti."""

    out_files = specs.output_files("CIFTI file of each pair.")


class JoinCifti(_LeftRightInterface):
    """Join pairs of maps or labels on fs_LR into CIFTI files, with the HCP's vertices and signs."""

    input_spec = _JoinCiftiInputSpec
    output_spec = _JoinCiftiOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each pair's CIFTI file."""
        templates = {"L": self.inputs.L_templates, "R": self.inputs.R_templates}
        descriptions = parse_descriptions(self.inputs.descriptions)
        return {"out_files": join_hemispheres(self._list_pairs(), descriptions, templates, folder)}
