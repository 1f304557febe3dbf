"""Tell from IDs and from a table's other columns which scans are of one person.

An ID of a well-known form is split into a person and a visit. Any weaker sign of repeat scans gets
a warning, because scans of one person that count as independent make p too small.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from ...geometry.arrays import Array
from ...messages import warn
from .covariates import Covariates
from .headings import IdHeading, classify_id_heading, may_name_people
from .spelling import is_missing, normalise_name

# These IDs name a person and a visit at once.
_VISIT_IDS = (
    re.compile(r"(?P<session>.+)\.long\.(?P<person>.+)"),  # FreeSurfer's longitudinal stream
    re.compile(r"(?P<person>.+?)[_/](?P<session>(ses|run|acq|rec)-.+)"),  # BIDS
    re.compile(r"(?P<person>OAS\d+)_(?P<session>\w+_d\d+)"),  # OASIS-3 and OASIS-4
    re.compile(r"(?P<person>\d{3}_S_\d{4,5})[_-](?P<session>.+)"),  # ADNI
    re.compile(r"(?P<person>\d{7})_(?P<session>2\d{4}_\d_\d)"),  # UK Biobank's bulk files
    re.compile(r"(?P<person>.+)[_-](?P<session>(MR|tp|visit|ses|session)_?\d+)", re.IGNORECASE),
    re.compile(r"(?P<person>.*\d)(?P<session>(tp|visit|ses|session)\d+)", re.IGNORECASE),
)

# These IDs may name a visit, as P01_pre and P01b do, but may as well name a twin.
_ID_WITH_ENDING = re.compile(r"(?P<stem>.*\d)(?P<ending>[_.-].+|[^\W\d_]+\d{0,2})")
_DATED_ID = re.compile(r"(?P<stem>.*\d)[_.-](19|20)\d\d-?[01]\d-?[0-3]\d")

MAX_MEAN_SCANS = 8
"""A column with more scans than this for each value is not guessed to be of people."""

_MIN_PEOPLE = 3  # A column with fewer values, such as a "patient" of yes or no, is not of people.


def split_visit_id(row_id: str) -> tuple[str, str]:
    """Return the person and the visit that an ID names. For most IDs, the visit is empty."""
    for visit_id in _VISIT_IDS:
        match = visit_id.fullmatch(row_id)
        if match:
            return match["person"], match["session"]
    return row_id, ""


def warn_of_unseen_repeats(
    covariates: Covariates, units: Array, *, ids_were_named: bool, ids_name_people: bool
) -> None:
    """Warn if the table shows that scans in different independent ``units`` may be of one person.

    ``ids_were_named`` says whether the user chose the column of IDs. ``ids_name_people`` says
    whether that column settles who is who, as it does for ``--maps`` but not for an output folder.
    """
    if ids_were_named and ids_name_people:
        return

    table = covariates.table
    option = "--id-column" if ids_name_people else "--blocks"
    for column, heading in enumerate(table.header):
        is_id_column = column == table.id_column
        cells = [row.cells[column] for row in covariates.rows]
        people = _guess_people(heading, cells, guess_endings=is_id_column and not ids_were_named)
        pair = _find_split_person(people, units)
        if pair is None:
            continue

        first, second = pair
        if cells[first] == cells[second]:
            sign = f"share the {heading} {cells[first]}"
            remedy = f"give {option} {heading}"
        else:
            sign = f"have the {heading} {cells[first]} and {cells[second]}"
            remedy = f"add a column that names the person, and give it as {option}"
        if ids_name_people or is_id_column:
            remedy += f". If not, say so with --id-column {covariates.id_heading}"
        warn(
            f"{table.path}: lines {covariates.rows[first].line} and {covariates.rows[second].line} "
            f"{sign}, but count as independent people. If such scans are of one person, p is too "
            f"small: {remedy}."
        )
        return


def _guess_people(heading: str, cells: Sequence[str], *, guess_endings: bool) -> list[str]:
    """Return the person that each cell of a column may name, or an empty string for none."""
    people = [split_visit_id(cell)[0] for cell in cells]
    has_visit_ids = people != list(cells)
    if not has_visit_ids:
        is_of_people = classify_id_heading(heading) < IdHeading.RECORD or may_name_people(heading)
        if guess_endings:
            people = _strip_endings(cells)
        elif not is_of_people:
            return [""] * len(cells)

    people = ["" if is_missing(person) else normalise_name(person) for person in people]
    named = [person for person in people if person]
    if len(set(named)) < max(_MIN_PEOPLE, len(named) / MAX_MEAN_SCANS):
        return [""] * len(cells)
    return people


def _strip_endings(ids: Sequence[str]) -> list[str]:
    """Return IDs without a final date, or without an ending that is one of just a few."""
    matches = [_ID_WITH_ENDING.fullmatch(row_id) for row_id in ids]
    endings = {match["ending"] for match in matches if match}
    stems = {match["stem"] for match in matches if match}
    has_few_endings = len(endings) <= min(MAX_MEAN_SCANS, len(stems))

    stripped = []
    for row_id, match in zip(ids, matches, strict=True):
        dated = _DATED_ID.fullmatch(row_id)
        if dated:
            stripped.append(dated["stem"])
        elif match and has_few_endings:
            stripped.append(match["stem"])
        else:
            stripped.append(row_id)
    return stripped


def _find_split_person(people: Sequence[str], units: Array) -> tuple[int, int] | None:
    """Return the indices of two scans of one person that are in different units, if any are."""
    scans_by_person = defaultdict(list)
    for scan, person in enumerate(people):
        if person:
            scans_by_person[person].append(scan)

    for first, *others in scans_by_person.values():
        for other in others:
            if units[other] != units[first]:
                return first, other
    return None
