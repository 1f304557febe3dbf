"""Read the sheets of an Excel or OpenDocument workbook as rows of text."""

import io
from collections.abc import Iterable, Iterator

from .spreadsheet import Row

# An .xlsx, .xlsb or .ods file is a zip archive, and an .xls file is an OLE container.
_WORKBOOK_MAGICS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")


def is_workbook(content: bytes) -> bool:
    """Return whether a file's content starts as a workbook's does, whatever its name."""
    return content.startswith(_WORKBOOK_MAGICS)


def read_sheets(content: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    """Yield the name and the filled rows of each sheet that is not hidden.

    A formula gives its saved value, and an error such as ``#NULL!`` gives an empty cell. Raises
    ValueError if the content is not a workbook that can be read.
    """
    import python_calamine as calamine  # Most tables are text, and do not need this.

    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in workbook.sheets_metadata:
            is_visible = sheet.visible == calamine.SheetVisibleEnum.Visible
            if is_visible and sheet.typ == calamine.SheetTypeEnum.WorkSheet:
                values = workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                yield sheet.name, _as_rows(values)
    except calamine.CalamineError as error:
        raise ValueError(f"it is a damaged or locked workbook, or none at all ({error})") from error


def _as_rows(values_by_row: Iterable[Iterable[object]]) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments, without their trailing empty cells."""
    for line, values in enumerate(values_by_row, start=1):
        cells = [_as_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        is_comment = len(cells) == 1 and cells[0].startswith("#")
        if cells and not is_comment:
            yield Row(line, tuple(cells))


def _as_text(value: object) -> str:
    """Return a cell as a CSV file would have it, so that the number 7.0 is ``7``."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()
