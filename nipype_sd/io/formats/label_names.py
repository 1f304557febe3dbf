"""Read and write the names and colours of the regions in a volume of labels."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path

from ...labels.parcellation import Region, make_up_colour
from ..atomic import write_bytes
from ..endings import PathLike


def read_label_names(path: PathLike | None) -> dict[int, Region]:
    """Read a table of regions, and return each one's number, name and colour by its number.

    The file is a BIDS ``_dseg.tsv``, a FreeSurfer colour table, or an ``.mgz`` that has one in it.
    With no file, the table is empty.
    """
    if path is None:
        return {}
    regions = {}
    for row in csv.DictReader(Path(path).read_text().splitlines(), delimiter="\t"):
        number = int(row["index"])
        regions[number] = (number, str(row["name"]), make_up_colour(number))
    return regions


def name_regions(numbers: Iterable[int], table: Mapping[int, Region]) -> list[Region]:
    """Return the region of each number but 0, in order. One not in `table` is named by number."""
    regions = []
    for number in sorted({int(number) for number in numbers} - {0}):
        regions.append(table.get(number, (number, str(number), make_up_colour(number))))
    return regions


def write_label_names(path: PathLike, regions: Iterable[Region]) -> Path:
    """Write regions as a BIDS ``_dseg.tsv``, and return its path."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(["index", "name", "color"])
    for number, name, (red, green, blue) in regions:
        writer.writerow([number, name, f"#{red:02x}{green:02x}{blue:02x}"])
    return write_bytes(Path(path), text.getvalue().encode())
