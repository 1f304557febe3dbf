"""Measure how far apart registered subjects' own borders lie.

The better a registration, the closer together it brings the borders of one structure in different
subjects. Each subject is compared with some others, its *partners*, in three steps:

1. `sample_borders` takes points along each subject's borders, in the common space.
2. `measure_border_distances` carries the partners' points onto a subject's white surface, and
   measures their distance from its own borders.
3. `write_borders_table` averages those distances.

A subject's *number* is its position among all the subjects that are compared.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..evaluation.pairs import MOST_PARTNERS, Borders, mean_by_subject
from ..io.endings import PathLike
from ..io.files import read_surface
from ..io.formats.tables import read_json, write_json
from ..io.stored import scratch
from ..io.subject import read_sphere
from ..io.vertex_data import read_labels_for, read_region
from .tables import TableFiles, TableRow, write_table_files


@dataclass(frozen=True)
class BorderFiles:
    """The files that say where one registered subject's borders lie.

    Attributes
    ----------
    sphere, white
        The registered sphere, and the white surface.
    labels
        The subject's own parcellation, or None.
    areas
        The ``.label`` files of single areas, by name. Areas may overlap.
    """

    sphere: PathLike
    white: PathLike
    labels: PathLike | None
    areas: Mapping[str, PathLike]

    def read(self) -> Borders:
        """Read the files, and find the borders of each region and area."""
        sphere = read_sphere(self.sphere)
        n_vertices = len(sphere.vertices)

        area_masks = {}
        for name, path in self.areas.items():
            area_masks[name] = read_region(path, self.sphere, n_vertices)

        labels = None
        if self.labels:
            labels = read_labels_for(self.labels, self.sphere, n_vertices)

        white_vertices, _ = read_surface(self.white)
        return Borders.from_parcellation(sphere, white_vertices, labels, area_masks)


def sample_borders(subjects: Iterable[BorderFiles], folder: Path) -> list[Path]:
    """Write a work file for each subject, with points along its borders in the common space."""
    sample_files = []
    for i, subject in enumerate(subjects):
        points_by_structure = subject.read().samples()
        sample_files.append(scratch.write_points(folder / f"{i}.npz", points_by_structure))
    return sample_files


def measure_border_distances(
    subjects: Sequence[BorderFiles],
    partners: Sequence[Sequence[int]],
    sample_files: Mapping[int, PathLike],
    folder: Path,
) -> list[Path]:
    """Write, for each subject, the distance of its partners' borders from its own.

    ``partners`` has the numbers of each subject's partners, and ``sample_files`` has their files
    from `sample_borders` by number. Each result is a JSON list, whose items are a partner's
    number and the mean distance in mm by structure.
    """
    # Subjects with neighbouring numbers have most of their partners in common.
    read_samples = lru_cache(maxsize=2 * MOST_PARTNERS)(scratch.read_points)

    distance_files = []
    for i, (subject, partner_numbers) in enumerate(zip(subjects, partners, strict=True)):
        borders = subject.read()
        partner_samples = [read_samples(sample_files[number]) for number in partner_numbers]
        distances = borders.distances(partner_samples)
        distances_by_partner = list(zip(partner_numbers, distances, strict=True))
        distance_files.append(write_json(folder / f"{i}.json", distances_by_partner))
    return distance_files


def write_borders_table(
    subject_rows: Sequence[TableRow], distance_files: Sequence[PathLike], folder: Path
) -> TableFiles:
    """Write a table of the mean distance over each subject's pairs, for each structure.

    ``subject_rows`` has the columns that name each subject, and ``distance_files`` has its file
    from `measure_border_distances`. Both are in the order of the subjects' numbers.
    """
    summaries = mean_by_subject(_read_distances(distance_files))

    rows = []
    for (number, structure), (n_pairs, mean_distance) in summaries.items():
        cells = {"structure": structure, "pairs": n_pairs, "pair_error": mean_distance}
        rows.append({**subject_rows[number], **cells})

    columns = [*subject_rows[0], "structure", "pairs", "pair_error"]
    return write_table_files(folder / "borders.tsv", columns, rows)


def _read_distances(
    distance_files: Iterable[PathLike],
) -> Iterator[tuple[int, int, Mapping[str, float]]]:
    """Yield a subject's number, a partner's number, and their distance in mm by structure."""
    for number, path in enumerate(distance_files):
        for partner_number, distances in read_json(path):
            yield number, partner_number, distances
