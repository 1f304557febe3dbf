"""The base class of the layouts of volumes, which says where one scan's image and labels are."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from ..volume_subject import VolumeSubjectFiles
from .scan import NamedScan, WantedFiles, existing_or_none


@dataclass(frozen=True)
class VolumeScan(NamedScan):
    """One scan of a cohort of volumes. Each layout has a subclass that knows its file names.

    A method that returns a `Path` does so whether or not the file exists, so that a message about
    a missing file can say where it was expected. Where two files could both be the one that is
    asked for, a method raises an `InputError` that says how to choose between them.
    """

    noun: ClassVar[str] = "T1w image"

    def image(self) -> Path:
        """Return the path of the image to register."""
        raise NotImplementedError

    def is_named_as_brain(self) -> bool:
        """Return whether the image's name says that it has no skull."""
        raise NotImplementedError

    def has_brain(self) -> bool:
        """Return whether any of the scan's files is named as a stripped image or a brain mask."""
        raise NotImplementedError

    def brain_mask(self) -> Path | None:
        """Return the image's usual brain mask, or None if the scan has none."""
        raise NotImplementedError

    def region(self, name: str) -> Path:
        """Return the path of a mask, such as that of a lesion."""
        raise NotImplementedError

    def parcellations(self) -> dict[str, Path]:
        """Return the label files that exist, by the name of their parcellation."""
        raise NotImplementedError

    def labels(self, name: str) -> Path | None:
        """Return the label file of a parcellation, or None if the scan has none."""
        raise NotImplementedError

    def label_names(self, labels: Path) -> Path | None:
        """Return the table that was made to name a label file's regions, or None if none was."""
        raise NotImplementedError

    def standard_label_names(self) -> Path | None:
        """Return the table for labels that have none of their own, or None if there is none."""
        return None

    def files(self, wanted: WantedFiles) -> VolumeSubjectFiles:
        """Return the paths of the image, and of the `wanted` labels, mask and lesion.

        A file that every subject must have is named even if it is missing, and any other is then
        None. A table that is inside the label file is only found when the labels are screened.
        """
        image = self.image()
        mask = self.region(wanted.mask) if wanted.mask else self.brain_mask()
        exclude = existing_or_none(self.region(wanted.exclude)) if wanted.exclude else None
        labels = self.labels(wanted.labels) if wanted.labels else None
        return VolumeSubjectFiles(
            participant=self.participant,
            session=self.session,
            image=image,
            mask=mask,
            exclude=exclude,
            labels=labels,
            label_names=self.label_names(labels) if labels else None,
        )
