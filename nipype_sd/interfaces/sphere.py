"""An Interface that makes spheres from white surfaces."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ..operations.batch.sphere import make_spheres
from . import base, specs


class _MakeSphereInputSpec(base.Inputs):
    """The inputs of MakeSphere."""

    white = specs.files("White surface of each subject: closed, with no handles.", mandatory=True)
    hemi = specs.hemi(
        "Hemisphere that the outputs are marked with: 'L' or 'R' (default: as the white surface "
        "or its name says)."
    )
    names = specs.names()
    inflated = traits.Bool(
        True, usedefault=True, desc="Whether to write the inflated surface too (default: True)."
    )


class _MakeSphereOutputSpec(TraitedSpec):
    """The outputs of MakeSphere."""

    sphere = specs.output_files("Sphere of each subject, of radius 100, as GIFTI.")
    inflated = specs.output_files(
        "Inflated surface of each subject, as GIFTI, if it was asked for."
    )
    sulc = specs.output_files("Sulcal depth of each subject, positive in sulci, as GIFTI.")
    curv = specs.output_files("Mean curvature of each subject, positive in sulci, as GIFTI.")


class MakeSphere(base.Interface):
    """Map white surfaces onto a sphere, and measure their cortical folding.

    Use this for subjects that have no sphere. Each sphere keeps its surface's vertex order, has
    radius 100, and is not yet registered.

    See Also
    --------
    SphericalDemons : Register the spheres to an atlas.

    Examples
    --------
    >>> make_sphere = MakeSphere(white="bids_examples/freesurfer/sub-01/surf/lh.white", hemi="L")
    >>> sphere_file = make_sphere.run().outputs.sphere  # doctest: +SKIP
    """

    input_spec = _MakeSphereInputSpec
    output_spec = _MakeSphereOutputSpec
    _subject_input = "white"
    _kernel_family = "sphere"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's sphere, inflated surface and maps."""
        subject_outputs = make_spheres(
            self.inputs.white,
            self._list_output_stems(),
            self._get_optional("hemi"),
            folder,
            inflated=self.inputs.inflated,
        )
        return base.group_by_output(subject_outputs)
