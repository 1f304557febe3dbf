"""Read and write the names and colours of the regions in a volume of labels.

They are in one of three places:

- a BIDS ``_dseg.tsv``, with the columns ``index``, ``name`` and perhaps ``color``, as ``#ff8000``;
- a FreeSurfer colour table, in which each line has a number, a name, red, green, blue and alpha;
- the *tags* that follow the voxels of an MGH file. Each is a 32-bit code, a length and its content.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ...labels.parcellation import Colour, Region, make_unique_name, make_up_colour
from ..atomic import write_bytes
from ..endings import PathLike, has_ending, is_mgh
from ..limits import gunzip, read_file
from ..problems import as_input_error
from .annotation import read_colour_table
from .freesurfer_binary import BigEndianReader
from .spreadsheet import Row, parse_number, parse_sheet
from .text import decode, has_undecoded_bytes

_HEX_COLOUR = re.compile(r"#?(?P<digits>[0-9a-f]{6})([0-9a-f]{2})?", re.IGNORECASE)
_MARK_OF_LEADING_COLOUR = re.compile(r"^#(?=[0-9a-f]{6,8}[\t,;])", re.IGNORECASE | re.MULTILINE)
_MISSING_CELLS = ("", "n/a")

_FREESURFER_LINE = re.compile(
    r"""
    (?P<number> \d+ ) \s+ (?P<name> .+? )
    \s+ (?P<red> \d+ ) \s+ (?P<green> \d+ ) \s+ (?P<blue> \d+ )
    (?: \s+ \d+ ){1,2}      # alpha, and in some tables the type of tissue
    \s* (?: \# .* )?
    """,
    re.VERBOSE,
)

_MGH_HEADER_BYTES = 284
_MGH_SCAN_PARAMETER_BYTES = 20  # five floats between the voxels and the tags
_MGH_BYTES_PER_VOXEL = {0: 1, 1: 4, 3: 4, 4: 2, 10: 2}  # by the code of the voxels' type
_COLOUR_TABLE_TAG = 1
_OLD_TRANSFORM_TAG = 30  # its length has 32 bits, and counts a zero byte that is not there
_TAGS_WITH_NO_LENGTH = (0, 2, 20)


def read_label_names(path: PathLike | None) -> dict[int, Region]:
    """Read a table of regions, and return each one's number, name and colour by its number.

    The file is a BIDS ``_dseg.tsv``, a FreeSurfer colour table, or an ``.mgz`` that may have one in
    it. With no file, the table is empty. A region whose name is taken is called ``NAME #NUMBER``.
    """
    if path is None:
        return {}

    if is_mgh(path):
        with as_input_error(path, "Save the labels again, with a whole colour table or none."):
            return _index_regions(_parse_mgh_table(gunzip(read_file(path))))
    if has_ending(path, ".tsv"):
        with as_input_error(path, "Save it as UTF-8, with the columns index and name."):
            return _index_regions(_parse_bids_table(decode(read_file(path))))
    with as_input_error(path, "Save it as UTF-8, with lines such as: 17 Hippocampus 220 216 20 0"):
        return _index_regions(_parse_freesurfer_table(decode(read_file(path))))


def _index_regions(regions: Iterable[Region]) -> dict[int, Region]:
    """Return regions by number, with distinct names. Raises ValueError if a number has two."""
    listed: dict[int, Region] = {}
    for number, name, colour in regions:
        if has_undecoded_bytes(name):
            raise ValueError(f"it is not Unicode, so the name {name!a} is unclear")
        _, first_name, _ = listed.setdefault(number, (number, name, colour))
        if name != first_name:
            raise ValueError(f"it calls {number} both {first_name!r} and {name!r}")

    table = {}
    colour_by_name: dict[str, Colour] = {}
    for number, name, colour in sorted(listed.values()):
        unique_name = make_unique_name(name, number, taken=colour_by_name)
        colour_by_name[unique_name] = colour
        table[number] = (number, unique_name, colour)
    return table


def _parse_bids_table(text: str) -> list[Region]:
    """Return the regions of a BIDS table, however a spreadsheet has saved it."""
    text = _MARK_OF_LEADING_COLOUR.sub("", text)  # Its row would be taken for a comment.
    sheet = parse_sheet(text, is_header=_is_bids_header)
    if sheet.header is None:
        raise ValueError("it has no row with the headings index and name")
    if not sheet.rows:
        raise ValueError("it names no region")
    sheet.check_widths()

    headings = [heading.lower() for heading in sheet.header]
    return [_parse_bids_row(headings, row) for row in sheet.rows]


def _is_bids_header(cells: Sequence[str]) -> bool:
    """Return whether a row has the two headings that BIDS requires, in any letter case."""
    return {"index", "name"} <= {cell.lower() for cell in cells}


def _parse_bids_row(headings: Sequence[str], row: Row) -> Region:
    """Return the region in one row of a BIDS table."""
    cells = dict(zip(headings, row.cells, strict=True))
    index = parse_number(cells["index"])
    if index is None or not index.is_integer():
        raise ValueError(f"line {row.line} has the index {cells['index']!r}, not a whole number")
    number = int(index)

    name = " ".join(cells["name"].split())
    if name in _MISSING_CELLS:
        name = str(number)

    # A colour changes no result, so one that cannot be read is made up, as a missing one is.
    colour = make_up_colour(number)
    if match := _HEX_COLOUR.fullmatch(cells.get("color", "")):
        red, green, blue = bytes.fromhex(match["digits"])
        colour = (red, green, blue)
    return number, name, colour


def _parse_freesurfer_table(text: str) -> list[Region]:
    """Return the regions of a colour table such as ``FreeSurferColorLUT.txt``.

    As in FreeSurfer, a line that does not start with a number is passed over.
    """
    regions = []
    for line_number, padded_line in enumerate(text.split("\n"), start=1):
        line = padded_line.strip()
        if not line[:1].isdecimal():
            continue
        match = _FREESURFER_LINE.fullmatch(line)
        if not match:
            raise ValueError(f"line {line_number} is not a number, a name and a colour")
        red, green, blue = (min(int(match[key]), 255) for key in ("red", "green", "blue"))
        regions.append((int(match["number"]), match["name"], (red, green, blue)))

    if not regions:
        raise ValueError("it names no region")
    return regions


def _parse_mgh_table(content: bytes) -> list[Region]:
    """Return the regions of the colour table among an MGH file's tags, or none if it has none."""
    _version, *shape, type_code = BigEndianReader(content).read_integers(6)
    if type_code not in _MGH_BYTES_PER_VOXEL or min(shape) < 0:
        raise ValueError("it is not an MGH file")

    n_voxel_bytes = math.prod(shape) * _MGH_BYTES_PER_VOXEL[type_code]
    position = _MGH_HEADER_BYTES + n_voxel_bytes + _MGH_SCAN_PARAMETER_BYTES
    while position + 12 <= len(content):
        reader = BigEndianReader(content, position)
        tag = reader.read_integer()
        if tag == _COLOUR_TABLE_TAG:
            return read_colour_table(BigEndianReader(content, position))
        if tag in _TAGS_WITH_NO_LENGTH:  # Whatever follows cannot be found.
            break

        if tag == _OLD_TRANSFORM_TAG:
            position += 8 + max(reader.read_integer() - 1, 0)
        else:
            position += 12 + int(reader.read_array(">u8", 1)[0])
    return []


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
