"""Say what one hemisphere's section of a scan's page is to be drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...io.stored.derivatives import OutputPaths
from ...io.subject import SubjectFiles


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
    def verdict_file(self) -> Path:
        """The JSON file with the registration's figures, verdict and warnings."""
        ending = "registration.json" if self.given_sphere else "sphere.json"
        return self.outputs.registered(self.subject, ending)

    def strain_file(self, suffix: str) -> Path:
        """Return the map of strain that has this suffix, ``strainJ`` or ``strainR``."""
        return self.outputs.registered(self.subject, f"{suffix}.shape.gii")

    def inner_path(self, path: Path) -> str:
        """Return a result's path as the record has it."""
        return path.relative_to(self.outputs.folder).as_posix()
