"""Say what one section of a scan's page, a hemisphere's or the volume's, is to be drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ...io.stored.derivatives import OutputPaths, VolumeOutputPaths
from ...io.subject import SubjectFiles

if TYPE_CHECKING:  # The readers of volumes are slow to import, and surfaces need none.
    from ...io.volume_subject import VolumeSubjectFiles


@dataclass(frozen=True)
class SectionRequest:
    """One hemisphere of one scan, whose results have been published.

    Attributes
    ----------
    subject
        The hemisphere's input files.
    outputs
        The paths of its results.
    atlas
        The file of the atlas that it is registered to, or ``"fsaverage"``.
    given_sphere
        The sphere that another tool registered, or None if the registration is ours.
    warnings
        What screening and the steps of its run warned of.
    """

    subject: SubjectFiles
    outputs: OutputPaths
    atlas: str
    given_sphere: Path | None
    warnings: Sequence[str]

    @property
    def sphere_file(self) -> Path:
        """The registered sphere."""
        return self.given_sphere or self.outputs.sphere(self.subject)

    @property
    def warned_file(self) -> Path:
        """The input file that a verdict's warnings name."""
        return self.given_sphere or self.subject.sphere or self.subject.white

    @property
    def verdict_file(self) -> Path:
        """The JSON file with the registration's figures, verdict and warnings."""
        ending = "registration.json" if self.given_sphere else "sphere.json"
        return self.outputs.registered(self.subject, ending)

    def strain_file(self, suffix: str) -> Path:
        """Return the map of strain that has this suffix, ``strainJ`` or ``strainR``."""
        return self.outputs.registered(self.subject, f"{suffix}.shape.gii")


@dataclass(frozen=True)
class VolumeSectionRequest:
    """The volume of one scan, whose results have been published.

    Attributes
    ----------
    subject
        The scan's input files.
    outputs
        The paths of its results.
    atlas
        The file of the template that it is registered to.
    warnings
        What screening and the steps of its run warned of.
    """

    subject: "VolumeSubjectFiles"
    outputs: VolumeOutputPaths
    atlas: str
    warnings: Sequence[str]

    @property
    def warned_file(self) -> Path:
        """The input file that a verdict's warnings name."""
        return self.subject.image

    @property
    def verdict_file(self) -> Path:
        """The JSON file with the registration's figures, verdict and warnings."""
        return self.outputs.quality(self.subject)


AnyRequest: TypeAlias = SectionRequest | VolumeSectionRequest
"""The request for a section of either kind."""
