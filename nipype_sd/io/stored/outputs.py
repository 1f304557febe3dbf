"""Say what one file of an output folder is: its role, and its measure, space and parcellation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ...defaults import VOLUME
from ..formats.tables import iterate_rows
from ..names import parse_entities
from ..problems import as_input_error
from .derivatives import ASYMMETRY_HEMI

_PARCELLATION_ENTITIES = ("atlas", "seg", "scale")
_NAMING_COLUMNS = ("participant_id", "session_id")


class Role(StrEnum):
    """What an output is for. The values are stored, so they must never change."""

    # A subject's files
    SPHERE = "sphere"
    LABELS = "labels"
    MEASURE = "measure"
    FIELD = "field"
    INVERSE_FIELD = "inverse_field"
    WARPED = "warped"
    LOG_JACOBIAN = "log_jacobian"

    # Tables. Each value is the name by which `Results.table` knows the table.
    REGISTRATION = "registration"
    CV_SUBJECTS = "cv_subjects"
    CV_STRUCTURES = "cv_structures"
    BORDERS = "borders"
    REGIONS = "regions"
    REGIONS_WIDE = "regions_wide"
    T_HISTOGRAM = "t_histogram"
    ROUNDS = "rounds"

    # The cohort's maps
    STACK = "stack"
    STACK_TABLE = "stack_table"
    GROUP_MAP = "group_map"
    FOLDING_MAP = "folding_map"
    MEAN_AREA = "mean_area"

    # The atlas's files
    ATLAS = "atlas"
    MEAN_SHAPE = "mean_shape"
    ATLAS_LABELS = "atlas_labels"
    MEAN_IMAGE = "mean_image"
    VARIANCE_IMAGE = "variance_image"
    BRAIN_MASK = "brain_mask"

    OTHER = "other"
    """A file that is written for other tools, and that we do not look up again."""


GATHERED_ROLES = {
    Role.STACK: Role.MEASURE,
    Role.STACK_TABLE: Role.MEASURE,
    Role.GROUP_MAP: Role.MEASURE,
    Role.REGISTRATION: Role.REGISTRATION,
    Role.CV_SUBJECTS: Role.CV_SUBJECTS,
    Role.CV_STRUCTURES: Role.CV_STRUCTURES,
    Role.BORDERS: Role.BORDERS,
    Role.REGIONS: Role.REGIONS,
    Role.REGIONS_WIDE: Role.REGIONS_WIDE,
}
"""For each kind of the cohort's files that gathers its subjects' outputs, the role of those."""

ROLES_OF_MAPS = (Role.MEASURE, Role.STACK, Role.GROUP_MAP, Role.FOLDING_MAP)
"""The roles of the maps that are named after their measure."""


class OutputKey(NamedTuple):
    """What tells one output from the others of its subject, or of the cohort.

    Attributes
    ----------
    role : Role
        What the file is for.
    domain : str
        ``"L"``, ``"R"``, ``"LR"`` for a file that is made from both hemispheres, or ``"volume"``.
    space, density : str or None
        The space, and the density of a standard mesh, as the file's name has them.
    measure : str or None
        The BIDS label of a map's measure.
    desc : str or None
        A map's smoothing, a registration's method, or ``cv`` or ``auto`` for predicted labels.
    statistic : str or None
        Which statistic over the cohort a map is.
    parcellation : str
        The entities that name a parcellation, such as ``seg-aparc``, or "" if there is none.
    """

    role: Role
    domain: str
    space: str | None = None
    density: str | None = None
    measure: str | None = None
    desc: str | None = None
    statistic: str | None = None
    parcellation: str = ""

    @classmethod
    def from_name(cls, name: str, role: Role, domain: str) -> "OutputKey":
        """Return the key of a domain's file that has this role, and this name from `StudyPaths`."""
        if role == Role.STACK_TABLE:  # It is named after its stack.
            name = name.removesuffix("_subjects.tsv")
        entities = parse_entities(name)

        measure = None
        if role in ROLES_OF_MAPS or role == Role.STACK_TABLE:
            measure, _, _ = entities["suffix"].partition(".")

        parcellation = []
        for entity in _PARCELLATION_ENTITIES:
            if entity in entities:
                parcellation.append(f"{entity}-{entities[entity]}")

        return cls(
            role=role,
            domain=VOLUME if domain == VOLUME else entities.get("hemi", ASYMMETRY_HEMI),
            space=entities.get("space"),
            density=entities.get("den"),
            measure=measure,
            desc=entities.get("desc"),
            statistic=entities.get("stat"),
            parcellation="_".join(parcellation),
        )

    def of_members(self) -> "OutputKey":
        """Return the key of the subjects' outputs that this file of the cohort's gathers."""
        return self._replace(role=GATHERED_ROLES[self.role], statistic=None)


@dataclass(frozen=True)
class Output:
    """One file in the record of an output folder.

    Attributes
    ----------
    path : str
        The file's path inside the folder, with forward slashes. Where a subject has rows in one of
        the cohort's tables but no file of its own, this is that table.
    key : OutputKey
        What the file is.
    inputs : tuple of str
        The names of those inputs of its run that the file was made from.
    kind : str or None
        For a measure, ``"map"`` if it is averaged, or ``"amount"`` if it is shared out.
    members : str or None
        For a file that gathers subjects' outputs, the fingerprint of all those outputs.
    stale : str or None
        Why the file is out of date, if a later run has found that it is.
    is_unverified : bool
        True for a map from version 1 that may lie on an earlier atlas's mesh.
    """

    path: str
    key: OutputKey
    inputs: tuple[str, ...] = ()
    kind: str | None = None
    members: str | None = None
    stale: str | None = None
    is_unverified: bool = False

    @classmethod
    def from_path(cls, path: PurePosixPath, role: Role, domain: str) -> "Output":
        """Return a domain's output that has this role, at this path inside the folder."""
        return cls(str(path), OutputKey.from_name(path.name, role, domain))

    @property
    def is_of_atlas(self) -> bool:
        """Whether it is one of the atlas's files, which do not depend on any one subject."""
        return self.path.startswith("tpl-")

    def marked_stale(self, reason: str) -> "Output":
        """Return the output marked as stale. If it is so already, the first reason stands."""
        return replace(self, stale=self.stale or reason)


def scan_of_row(row: Mapping[str, Any]) -> str:
    """Return the name of the scan that a table's row is about, such as ``sub-01_ses-a``."""
    if not row.get("participant_id"):
        raise ValueError("it has a row with no participant_id")
    if row.get("session_id"):
        return f"{row['participant_id']}_{row['session_id']}"
    return str(row["participant_id"])


def name_scan_in_row(scan: str) -> dict[str, str]:
    """Return the cells by which a table names a scan: its person and any session."""
    return dict(zip(_NAMING_COLUMNS, scan.split("_"), strict=False))


def read_scans(table: Path) -> list[str]:
    """Read the name of the scan that each of a table's rows is about."""
    with as_input_error(table):
        return [scan_of_row(row) for row in iterate_rows(table)]
