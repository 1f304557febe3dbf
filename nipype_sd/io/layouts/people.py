"""Whose scan a folder holds, by its name."""

import re
from collections import Counter
from collections.abc import Sequence

from ..names import bids_label

LONG = ".long."
"""Between a visit's name and its template's, in a longitudinal run."""

_ENTITY = r"(?:ses|run|acq|rec|ce|task|echo|part|chunk|desc)-."
_VISIT = r"(?:MR|V|visit|tp|timepoint|scan|run|ses|session)[-_]?\d+(?:_MR)?|retest|rescan"


def person_and_session(name: str) -> tuple[str, str | None]:
    """BIDS labels. Whatever else tells one of a person's scans from another joins the session.

    ``sub-01_run-2`` is session ``run2`` of ``01``. But ``sub-CON_01`` and ``sub-3_007`` are people.
    """
    bare = re.sub("^sub-", "", name)
    found = re.fullmatch(rf"(.+?)_({_ENTITY}.*)", bare, re.DOTALL)
    if bare != name and not (found and "_" not in found[1]):
        found = (
            re.fullmatch(r"([^_]*\d[^_]*)_([^\W\d_][^_]*(?<!\d{3})(?:_.*)?)", bare, re.DOTALL)
            or found
        )
    if not found:
        return bids_label(bare), None
    return bids_label(found[1]), bids_label(re.sub("(^|_)ses-", "", found[2])) or None


def people_among(names: Sequence[str]) -> dict[str, tuple[str, str | None]]:
    """The same for a study's folders, where names such as ``X_MR1`` and ``X_MR2`` mark visits."""
    people = {name: person_and_session(name) for name in names}
    visits = {
        name: (person_and_session(found[1])[0], bids_label(found[2]))
        for name in names
        if not people[name][1]
        and (found := re.fullmatch(rf"(.*?\d)[_-]({_VISIT})", name, re.IGNORECASE | re.DOTALL))
    }
    scans = Counter(person for person, _ in (people | visits).values())
    return people | visits if any(scans[person] > 1 for person, _ in visits.values()) else people


def as_visit(visit: tuple[str, str | None], base: str) -> tuple[str, str | None]:
    """A scan that is known to be of the person whose template is called ``base``."""
    person = person_and_session(base)[0]
    if visit[1] and (visit[0] in person or person in visit[0]):  # sub-01_ses-a and sub-01_base
        return visit
    return person, visit[0] + (visit[1] or "")
