"""Interfaces that match surfaces which have no sphere, by Diffeomorphic Spectral Matching.

The *modes* of a surface are the lowest eigenvectors of its graph Laplacian, from which every match
starts. An atlas's *mean shape* is its subjects' mean white surface.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec

from ..errors import InputError
from ..operations.spectral import (
    compute_surface_modes,
    make_reference_atlas,
    match_to_atlas,
    match_to_surface,
)
from ..registration.spectral import Spectral
from . import base, specs


class _SurfacesInputSpec(base.Inputs):
    """The inputs that describe each subject's surface, with no sphere."""

    white = specs.files(
        "Surface of each subject, of any shape. For an atlas, it must be closed and have no "
        "handles.",
        mandatory=True,
    )
    sulc = specs.sulc()
    curv = specs.curv()
    mask = specs.mask()
    exclude = specs.exclude()
    maps = specs.maps()
    modes = specs.files(
        "Work file of each surface's eigenmodes, if an earlier node wrote one (default: they are "
        "computed)."
    )
    hemi = specs.hemi(
        "Hemisphere: 'L' or 'R'. It marks the outputs, and is needed if the atlas is 'fsaverage'."
    )
    mirror = specs.mirror()


class _SpectralInterface(base.Interface):
    """The base of the Interfaces that take subjects with no sphere."""

    input_spec = _SurfacesInputSpec
    _subject_input = "white"
    _kernel_family = Spectral.name


class _SurfaceModesOutputSpec(TraitedSpec):
    """The outputs of SurfaceModes."""

    modes = specs.output_files(
        "Work file of each surface's eigenmodes, for ReferenceAtlas and SpectralMatch."
    )


class SurfaceModes(_SpectralInterface):
    """Compute each subject's modes once, for all of its matches."""

    output_spec = _SurfaceModesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's modes."""
        return {"modes": compute_surface_modes(self._list_subjects(), folder)}


class ReferenceAtlas(_SpectralInterface):
    """Make a first atlas from the one subject of middling area. It needs ``modes`` and ``hemi``."""

    output_spec = specs.AtlasOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the atlas."""
        return {"atlas": make_reference_atlas(self._list_subjects(), self.inputs.hemi, folder)}


class _SpectralMatchInputSpec(_SurfacesInputSpec):
    """The inputs of SpectralMatch."""

    atlas = specs.atlas(
        "Atlas whose mean white surface to match to, unless fixed_white is given.",
        choices="an atlas file or 'fsaverage'",
        xor=["fixed_white"],
    )
    fixed_white = specs.file("Surface to match to, unless atlas is given.", xor=["atlas"])
    fixed_sulc = specs.file("Sulcal depth of fixed_white (default: computed from it).")
    fixed_curv = specs.file("Curvature of fixed_white (default: computed from it).")
    fixed_maps = specs.fixed_maps()
    smoothness = specs.smoothness()
    weights = specs.weights()
    names = specs.names()
    in_atlas = specs.in_atlas()


class _SpectralMatchOutputSpec(specs.RegistrationOutputs):
    """The outputs of SpectralMatch."""

    matched_surface = specs.output_files(
        "Matched surface of each subject, as GIFTI: its own mesh, with each vertex at its place on "
        "the target surface."
    )
    registered_sphere = specs.output_files(
        "Registered sphere of each subject, as GIFTI: its own mesh, with each vertex at its place "
        "on the atlas's sphere. There is none if the target is fixed_white."
    )


class SpectralMatch(_SpectralInterface):
    """Match one surface, or each of a list, by Diffeomorphic Spectral Matching.

    The target is ``fixed_white``, or the mean white surface of ``atlas``. No sphere is read, and
    the surfaces may differ in position, orientation and size.

    See Also
    --------
    SphericalDemons : Register subjects that have a sphere.

    Examples
    --------
    >>> match = SpectralMatch(
    ...     white="bids_examples/freesurfer/sub-01/surf/lh.white",
    ...     fixed_white="bids_examples/freesurfer/sub-02/surf/lh.white",
    ... )
    >>> matched_surface = match.run().outputs.matched_surface  # doctest: +SKIP
    """

    input_spec = _SpectralMatchInputSpec
    output_spec = _SpectralMatchOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Match each subject to the atlas if there is one, and else to the fixed surface."""
        inputs = self.inputs
        atlas = self._get_optional("atlas")
        if not (atlas or self._get_optional("fixed_white")):
            raise InputError("SpectralMatch needs atlas or fixed_white.")

        method = Spectral(inputs.smoothness, dict(inputs.weights))
        hemi = self._get_optional("hemi")
        stems = self._list_output_stems()
        subjects = self._list_subjects()
        if atlas:
            subject_outputs = match_to_atlas(
                subjects, stems, atlas, method, hemi, folder, in_atlas=inputs.in_atlas
            )
        else:
            subject_outputs = match_to_surface(
                subjects, stems, self._get_fixed_subject(), method, hemi, folder
            )
        return base.group_by_output(subject_outputs)
