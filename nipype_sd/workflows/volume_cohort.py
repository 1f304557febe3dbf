"""The subjects of a workflow on volumes, and their files as inputs for its nodes.

A *role* names both a field of `VolumeSubjectFiles` and an input of the Interfaces: ``image``,
``mask``, ``exclude``, ``labels`` or ``label_names``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..interfaces.cohort import BRAIN_FIELDS
from ..io.volume_subject import VolumeSubjectFiles
from .builder import NodeInputs
from .cohort import BaseCohort


@dataclass(frozen=True, kw_only=True)
class VolumeCohort(BaseCohort[VolumeSubjectFiles]):
    """The volumes of some subjects, in a fixed order.

    A batch's node gets its inputs from ``cohort.select(batch)``.

    Attributes
    ----------
    n_listed_labels : int
        With a `listing_node`, how many of its subjects have labels. They are the first.
    """

    n_listed_labels: int = 0

    @classmethod
    def from_subjects(cls, subjects: Sequence[VolumeSubjectFiles]) -> "VolumeCohort":
        """Return the cohort of subjects whose files exist already."""
        if not subjects:
            raise InputError("A workflow takes one or more subjects.")
        return cls(people=[subject.participant for subject in subjects], subjects=subjects)

    @property
    def labelled_positions(self) -> list[int]:
        """The positions of the subjects that have labels."""
        if self.listing_node:
            return [i for i in self.positions if self.listed_positions[i] < self.n_listed_labels]
        return super().labelled_positions

    def registration_inputs(self) -> NodeInputs:
        """Return all that a registration reads: the images, their brain masks and any lesions."""
        return self.file_inputs(*BRAIN_FIELDS)
