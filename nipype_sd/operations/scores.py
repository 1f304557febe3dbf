"""Score predicted labels against reference labels, and write the scores as tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..evaluation.boundary import boundary_error
from ..evaluation.overlap import Scores, dice, false_cortex_fraction
from ..geometry.arrays import Array
from ..geometry.mesh import vertex_areas
from ..io.endings import PathLike
from ..io.files import read_surface
from ..io.vertex_data import read_labels_for
from ..labels.parcellation import Parcellation
from ..messages import warn
from .tables import ColumnDescriptions, TableFiles, TableRow, write_table_files

# There is a warning if only the prediction labels more than this fraction of the reference's area.
_MOST_OVERREACH = 0.1

_SCORE_COLUMNS = ("dice", "boundary_error", "missed")


class ScoringFiles(NamedTuple):
    """One subject's predicted labels, its right labels, and the white surface that both are on."""

    predicted: PathLike
    reference: PathLike
    white: PathLike


class _LabelledSurface(NamedTuple):
    """The contents of a subject's `ScoringFiles`."""

    predicted: Parcellation
    reference: Parcellation
    vertices: Array
    faces: Array


@dataclass(frozen=True, kw_only=True)
class SubjectScores:
    """One subject's scores, as they go into the tables.

    Attributes
    ----------
    subject_row
        The columns that name the subject.
    dice, boundary_error
        The scores of the whole cortex. Boundary error is in mm.
    structure_dice, structure_error
        The same scores for each structure, by its name.
    missed
        The names of the reference's structures that the prediction lacks.
    """

    subject_row: TableRow
    dice: float
    boundary_error: float
    structure_dice: Mapping[str, float]
    structure_error: Mapping[str, float]
    missed: Sequence[str]


def score_overlap(subjects: Iterable[ScoringFiles]) -> list[Scores]:
    """Return each subject's Dice overlap, weighted by the area of its white surface."""
    scores = []
    for subject in subjects:
        surface = _read_labelled_surface(subject)
        areas = vertex_areas(surface.vertices, surface.faces)
        scores.append(dice(surface.predicted, surface.reference, areas))

        if false_cortex_fraction(surface.predicted, surface.reference, areas) > _MOST_OVERREACH:
            warn(
                f"{subject.reference}: leaves much unlabelled that was predicted, which the "
                "overall Dice does not count. Go by each structure's Dice."
            )
    return scores


def score_boundaries(subjects: Iterable[ScoringFiles]) -> list[Scores]:
    """Return each subject's mean distance between predicted and reference borders, in mm."""
    scores = []
    for subject in subjects:
        predicted, reference, vertices, faces = _read_labelled_surface(subject)
        scores.append(boundary_error(predicted, reference, vertices, faces))
    return scores


def _read_labelled_surface(subject: ScoringFiles) -> _LabelledSurface:
    """Read a white surface and its two parcellations, which must fit it."""
    vertices, faces = read_surface(subject.white)
    predicted = read_labels_for(subject.predicted, subject.white, len(vertices))
    reference = read_labels_for(subject.reference, subject.white, len(vertices))
    return _LabelledSurface(predicted, reference, vertices, faces)


def write_score_tables(
    subjects: Iterable[SubjectScores], folder: Path, described: ColumnDescriptions | None = None
) -> tuple[TableFiles, TableFiles]:
    """Write a table with a row for each subject, and one with a row for each of its structures.

    That takes several passes over ``subjects``, which therefore cannot be a generator.
    ``described`` says what the scores mean, if they are not of surfaces.
    """
    subject_rows = map(_make_subject_row, subjects)
    structure_rows = _make_structure_rows(subjects)

    naming_columns = list(next(iter(subjects)).subject_row)
    subject_columns = [*naming_columns, *_SCORE_COLUMNS]
    structure_columns = [*naming_columns, "structure", *_SCORE_COLUMNS]
    return (
        write_table_files(folder / "subjects.tsv", subject_columns, subject_rows, described),
        write_table_files(folder / "structures.tsv", structure_columns, structure_rows, described),
    )


def _make_subject_row(scores: SubjectScores) -> TableRow:
    """Return the row of a subject's whole cortex, in which ``missed`` counts structures."""
    return {
        **scores.subject_row,
        "dice": scores.dice,
        "boundary_error": scores.boundary_error,
        "missed": len(scores.missed),
    }


def _make_structure_rows(subjects: Iterable[SubjectScores]) -> Iterator[TableRow]:
    """Yield a row for each structure of each subject, in the order of the structures' names."""
    for scores in subjects:
        for structure in sorted(scores.structure_dice):
            yield _make_structure_row(scores, structure)


def _make_structure_row(scores: SubjectScores, structure: str) -> TableRow:
    """Return the row of one of a subject's structures, in which ``missed`` is 1 or 0."""
    return {
        **scores.subject_row,
        "structure": structure,
        "dice": scores.structure_dice[structure],
        "boundary_error": scores.structure_error.get(structure),
        "missed": int(structure in scores.missed),
    }
