"""Allow for the many ways in which people and spreadsheets spell the same thing in a table."""

import re
import unicodedata

_MISSING_VALUES = {"", "n/a", "na", "n.a.", "nan", "#n/a", "<na>", "null", ".", "-", "?"}
_SPREADSHEET_ERRORS = {"#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!"}
_WHOLE_NUMBER_WITH_DECIMALS = re.compile(r"^(\d+)[.,]00?$")


def normalise_name(text: str) -> str:
    """Return a name in a form in which letter case, spacing and Unicode variants do not count."""
    words = unicodedata.normalize("NFKC", text).split()
    return " ".join(words).casefold()


def split_heading(heading: str) -> str:
    """Return a heading's words in lower case, so that ``SiteID`` and ``SITE_ID`` are "site id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()
    return " ".join(re.findall(r"[^\W\d_]{2,}|\bn(?=_)", spaced))


def is_missing(cell: str) -> bool:
    """Return True if a cell is empty, or holds one of the usual marks of a missing value."""
    text = cell.casefold()
    return text in _MISSING_VALUES or text in _SPREADSHEET_ERRORS


def strip_zero_decimals(text: str) -> str:
    """Remove the decimals that a spreadsheet gave to a whole number, so that ``7.0`` is ``7``."""
    return _WHOLE_NUMBER_WITH_DECIMALS.sub(r"\1", text)
