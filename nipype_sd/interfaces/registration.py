"""Interfaces that register subjects' spheres to an atlas or to another subject."""

from pathlib import Path
from typing import Any, ClassVar

from ..errors import InputError
from ..io.descriptions.spheres import list_describing_files
from ..io.subject import PARTS
from ..operations.batch.register import (
    assess_registrations,
    register_to_atlas,
    register_to_subject,
)
from ..registration.dartel import Dartel
from ..registration.demons.algorithm import Demons
from ..registration.settings import Settings
from ..registration.spectral import Spectral
from . import base, specs
from .spectral import SpectralMatch


def _fixed_file(desc: str) -> specs.Trait:
    """Return an input that takes one of a target subject's files, in place of an atlas."""
    return specs.file(desc, xor=["atlas"])


class _SphereRegistrationInputSpec(specs.FeatureInputs):
    """The inputs of SphericalDemons and SurfaceDartel."""

    hemi = specs.hemi(mandatory=True)
    atlas = specs.atlas(
        "Atlas to register to, unless the target is a subject.",
        xor=[f"fixed_{part}" for part in PARTS],
    )
    fixed_sphere = _fixed_file("Sphere of the target subject. It is needed if there is no atlas.")
    fixed_sulc = _fixed_file(
        "Sulcal depth of the target subject (default: computed from fixed_white)."
    )
    fixed_curv = _fixed_file(
        "Curvature of the target subject (default: computed from fixed_white)."
    )
    fixed_white = _fixed_file(
        "White surface of the target subject. It is needed if there is no atlas."
    )
    fixed_mask = _fixed_file(
        "Vertices to use of the target subject, as a .label file or a map that is 0 elsewhere "
        "(default: all)."
    )
    fixed_exclude = _fixed_file(
        "Vertices to leave out of the target subject, as a .label file or a map that is 0 "
        "elsewhere (default: none)."
    )
    fixed_maps = specs.fixed_maps()
    smoothness = specs.smoothness()
    weights = specs.weights()
    names = specs.names()
    in_atlas = specs.in_atlas()

    def list_found_files(self) -> list[Path]:
        """Return the files that say which space fixed_sphere is in, which the results record."""
        found_files = []
        for sphere in self.list_values("fixed_sphere"):
            found_files.extend(list_describing_files(sphere))
        return found_files


class _SphereRegistration(base.Interface):
    """The base of the Interfaces that register spheres. A subclass names its method."""

    input_spec = _SphereRegistrationInputSpec
    output_spec = specs.RegistrationOutputs
    _method_class: ClassVar[type[Settings]]

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Register each subject to the atlas if there is one, and else to the fixed subject."""
        inputs = self.inputs
        method = self._method_class(smoothness=inputs.smoothness, weights=dict(inputs.weights))
        has_atlas = bool(self._get_optional("atlas"))
        has_fixed_subject = self._get_optional("fixed_sphere") and self._get_optional("fixed_white")
        if not (has_atlas or has_fixed_subject):
            raise InputError(f"{type(self).__name__} needs atlas, or fixed_sphere and fixed_white.")

        stems = self._list_output_stems()
        subjects = self._list_subjects()
        if has_atlas:
            subject_outputs = register_to_atlas(
                subjects, stems, inputs.atlas, method, inputs.hemi, folder, in_atlas=inputs.in_atlas
            )
        else:
            subject_outputs = register_to_subject(
                subjects, stems, self._get_fixed_subject(), method, inputs.hemi, folder
            )
        return base.group_by_output(subject_outputs)


class SphericalDemons(_SphereRegistration):
    """Register one subject, or each of a list, by Spherical Demons.

    The target is ``atlas``, or the subject that the ``fixed_*`` inputs give. The spheres may lie in
    any orientation. A registration that cannot be trusted gets a warning, which its ``quality``
    file holds too.

    See Also
    --------
    SurfaceDartel : Register the same inputs by another method.
    SpectralMatch : Register surfaces that have no sphere.
    MakeSphere : Make the spheres.

    Examples
    --------
    >>> moving = "bids_examples/freesurfer/sub-01/surf"
    >>> fixed = "bids_examples/freesurfer/sub-02/surf"
    >>> register = SphericalDemons(
    ...     sphere=f"{moving}/lh.sphere",
    ...     white=f"{moving}/lh.white",
    ...     fixed_sphere=f"{fixed}/lh.sphere",
    ...     fixed_white=f"{fixed}/lh.white",
    ...     hemi="L",
    ... )
    >>> registered_sphere = register.run().outputs.registered_sphere  # doctest: +SKIP
    """

    _method_class = Demons


class SurfaceDartel(_SphereRegistration):
    """Register one subject, or each of a list, by surface DARTEL.

    The target is ``atlas``, or the subject that the ``fixed_*`` inputs give. The spheres may lie in
    any orientation. A registration that cannot be trusted gets a warning, which its ``quality``
    file holds too.

    See Also
    --------
    SphericalDemons : The default method, which has the same inputs and outputs.

    Examples
    --------
    >>> surf = "bids_examples/freesurfer/sub-01/surf"
    >>> register = SurfaceDartel(
    ...     sphere=f"{surf}/lh.sphere", white=f"{surf}/lh.white", atlas="fsaverage", hemi="L"
    ... )
    >>> registered_sphere = register.run().outputs.registered_sphere  # doctest: +SKIP
    """

    _method_class = Dartel
    _kernel_family = Dartel.name


class _AssessRegistrationInputSpec(specs.MaskedInputs):
    """The inputs of AssessRegistration."""

    hemi = specs.hemi(mandatory=True)
    atlas = specs.atlas("Atlas that the spheres were registered to.", mandatory=True)
    registered_sphere = specs.files(
        "Sphere of each subject, as another tool registered it.", mandatory=True
    )
    in_atlas = specs.in_atlas()


class AssessRegistration(base.Interface):
    """Measure the fit, distortion and folded triangles of spheres that are registered already.

    The output ``registered_sphere`` stays undefined.
    """

    input_spec = _AssessRegistrationInputSpec
    output_spec = specs.RegistrationOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's record of quality and its strain."""
        subject_outputs = assess_registrations(
            self._list_subjects(),
            self._get_per_subject("registered_sphere"),
            self.inputs.atlas,
            self.inputs.hemi,
            folder,
            in_atlas=self.inputs.in_atlas,
        )
        return base.group_by_output(subject_outputs)


REGISTER: dict[str, type[base.Interface]] = {
    Spectral.name: SpectralMatch,
    Demons.name: SphericalDemons,
    Dartel.name: SurfaceDartel,
}
"""The Interface of each registration method, by the method's name."""
