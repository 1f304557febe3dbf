"""Score a study's volumes of labels, and write its tables of scores, regions and registrations.

The tables are those of a study of surfaces, wherever the meaning is the same. A subject that is an
outlier of its cohort in one of them gets a warning here.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..evaluation.volume_labels import region_volumes, volume_boundary_error, volume_dice
from ..io.endings import PathLike
from ..io.formats.label_names import name_regions, read_label_names
from ..io.formats.tables import iterate_rows, read_json, read_table, write_json
from ..io.stored.outputs import scan_of_row
from ..io.volume_subject import read_label_volume
from ..messages import collect_warnings, warn_many
from ..qc.outliers import VOLUME_RULES, Outliers
from ..qc.verdict import SOUND
from ..qc.volume_verdict import OUTLIER
from .regions import VOLUME_COLUMNS, SubjectRegions, write_long_and_wide
from .scores import SubjectScores, write_score_tables
from .tables import TableFiles, TableRow, read_registration_rows, write_table_files

# These columns have the names of the surfaces', but need other words.
_DESCRIPTIONS = {
    "dice": {
        "Description": "For a structure, twice the volume common to prediction and reference over "
        "the sum of their volumes. For a subject, the mean over the reference's structures. The "
        "background is not one."
    },
    "boundary_error": {
        "Description": "Mean straight distance, both ways, between the voxels' faces on the "
        "predicted and reference borders. For a subject, the mean over its structures. A missed "
        "structure counts as wrong by its own width, or as much as the worst that was found.",
        "Units": "mm",
    },
    "distortion": {
        "Description": "Mean over the template's brain of the absolute log2 of the warp's "
        "Jacobian, without its affine part."
    },
    "folds": {"Description": "Cells that the warp or its reverse turns inside out at a corner."},
    "verdict": {
        "Description": "sound; or the doubts about this registration: skull, incomplete, poor fit, "
        "other size, stretched, turned or folded, which the subject's registration.json has in "
        "full; or outlier, if there is none of those but it is far worse than the cohort's others."
    },
}


# Registrations


def write_volume_registration_table(
    quality_files: Iterable[tuple[TableRow, PathLike]], folder: Path
) -> TableFiles:
    """Write a table of each subject's fit, distortion and verdict, and warn of any outliers.

    ``quality_files`` pairs the columns that name each subject with its registration's JSON file.
    """
    rows = read_registration_rows(quality_files)

    warnings = []
    for row, description in zip(rows, _describe_outliers(rows), strict=True):
        if description and row["verdict"] == SOUND:  # Any other has had its own warning.
            row["verdict"] = OUTLIER
            warnings.append(
                f"{scan_of_row(row)}: is an outlier in its registration ({description}). "
                "Look at it, and check that its brain is whole and has no skull left on it."
            )
    warn_many(warnings)
    return write_table_files(folder / "registration.tsv", list(rows[0]), rows, _DESCRIPTIONS)


def _describe_outliers(rows: Sequence[TableRow]) -> list[str]:
    """Return for each subject's row how it stands out from the cohort, or nothing."""
    columns = {}
    for measure in VOLUME_RULES:
        columns[measure] = np.array([row.get(measure) for row in rows], float)
    outliers = Outliers.among(columns, VOLUME_RULES)

    descriptions = []
    for position in range(len(rows)):
        parts = []
        for measure in outliers.outlying_measures(position):
            values = columns[measure]
            parts.append(
                f"{measure} {values[position]:.2f} against a median of {np.nanmedian(values):.2f}"
            )
        descriptions.append("; ".join(parts))
    return descriptions


# Cross-validation


def score_label_volume(
    predicted_file: PathLike, reference_file: PathLike, names_file: PathLike | None, path: Path
) -> Path:
    """Score one subject's predicted labels, and write the scores to a JSON work file.

    A reference on another grid is brought onto the prediction's, by nearest neighbour.
    """
    with collect_warnings():  # It has its image's header, whose faults have been reported.
        predicted = read_label_volume(predicted_file)
    reference = read_label_volume(reference_file, predicted.space)
    numbers = region_volumes(predicted).keys() | region_volumes(reference).keys()
    names = _name_numbers(numbers, names_file)

    dice = volume_dice(predicted.values, reference.values, names)
    errors = volume_boundary_error(predicted.values, reference.values, predicted.affine, names)
    scores = {
        "dice": dice.overall,
        "boundary_error": errors.overall,
        "structure_dice": dice.structures,
        "structure_error": errors.structures,
        "missed": dice.missed,
    }
    return write_json(path, scores)


def _name_numbers(numbers: Iterable[int], names_file: PathLike | None) -> Mapping[int, str]:
    """Return the name of each of these regions, by its number."""
    regions = name_regions(numbers, read_label_names(names_file))
    return {number: name for number, name, _ in regions}


@dataclass(frozen=True)
class _StoredScores:
    """A cohort's scores, which each pass over the subjects reads anew from the work files."""

    score_files: Sequence[tuple[TableRow, PathLike]]

    def __iter__(self) -> Iterator[SubjectScores]:
        """Yield each subject in turn, with only that one in memory."""
        for subject_row, path in self.score_files:
            yield SubjectScores(subject_row=subject_row, **read_json(path))


def write_volume_score_tables(
    score_files: Sequence[tuple[TableRow, PathLike]], folder: Path
) -> tuple[TableFiles, TableFiles]:
    """Write the tables by subject and by structure, and warn of any outliers.

    ``score_files`` pairs the columns that name each subject with its file from
    `score_label_volume`.
    """
    by_subject, by_structure = write_score_tables(_StoredScores(score_files), folder, _DESCRIPTIONS)

    rows = read_table(by_subject.table)
    warnings = []
    for row, description in zip(rows, _describe_outliers(rows), strict=True):
        if description:
            warnings.append(
                f"{scan_of_row(row)}: is an outlier in cross-validation ({description}). Check "
                "its registration, and that its labels lie on its image, have the others' numbers "
                "and do not swap left and right."
            )
    warn_many(warnings)
    return by_subject, by_structure


# Regions


def write_subject_volumes(
    labels_file: PathLike, names_file: PathLike | None, subject_row: TableRow, prefix: Path
) -> tuple[Path, Path]:
    """Write one subject's long and wide table of its regions' volumes, each with a sidecar.

    The volumes are counted on the label file's own grid. The tables' names start with ``prefix``.
    """
    with collect_warnings():  # The faults of its header have been reported for the input.
        volumes = region_volumes(read_label_volume(labels_file))
    names = _name_numbers(volumes, names_file)

    region_rows = []
    for number, volume in volumes.items():
        region_rows.append({"number": number, "structure": names[number], "volume": volume})

    subject = SubjectRegions(subject_row, region_rows)
    long, _, wide, _ = write_long_and_wide(prefix, list(subject_row), VOLUME_COLUMNS, [subject])
    return long, wide


@dataclass(frozen=True)
class _StoredVolumes:
    """A cohort's region rows, which each pass over the subjects reads anew from their tables."""

    long_tables: Sequence[tuple[TableRow, PathLike]]

    def __iter__(self) -> Iterator[SubjectRegions]:
        """Yield each subject in turn, with only that one in memory."""
        for subject_row, path in self.long_tables:
            region_rows = []
            for row in iterate_rows(path):
                region_row = {column: row[column] for column in VOLUME_COLUMNS}
                region_row["number"] = int(row["number"])
                region_rows.append(region_row)
            yield SubjectRegions(subject_row, region_rows)


def write_cohort_volumes(
    long_tables: Sequence[tuple[TableRow, PathLike]], folder: Path
) -> list[Path]:
    """Write a cohort's long table of volumes, its sidecar, the wide table and its sidecar.

    ``long_tables`` pairs the columns that name each subject with its own long table.
    """
    first_row, _ = long_tables[0]
    cohort = _StoredVolumes(long_tables)
    return write_long_and_wide(folder / "0", list(first_row), VOLUME_COLUMNS, cohort)
