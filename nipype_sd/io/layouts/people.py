"""Tell from a folder's name whose scan it holds, and which of that person's sessions it is.

It matters who is who, since cross-validation must leave out all of a person's scans together.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..names import bids_label

LONGITUDINAL_MARK = ".long."
"""What stands between a visit's name and its template's, in a longitudinal run's folder name."""

# A name with a BIDS entity that tells one scan from another, such as P_7_run-2.
_NAME_WITH_ENTITY = re.compile(
    r"""
    (?P<person> .+? )
    _
    (?P<session> (?:ses|run|acq|rec|ce|task|echo|part|chunk|desc) - .+ )
    """,
    re.VERBOSE | re.DOTALL,
)

# What follows "sub-" in a name such as sub-01_T1w, but not in sub-CON_01 or sub-site1_P001.
_NUMBERED_NAME_WITH_WORD = re.compile(
    r"""
    (?P<person> [^_]* \d [^_]* )  # one word that has a digit in it
    _
    (?P<session>
        [^\W\d_] [^_]*            # a word that starts with a letter
        (?<! \d{3} )              # and does not end in three digits, as an ID would
        (?: _ .* )?               # and any further words
    )
    """,
    re.VERBOSE | re.DOTALL,
)

# A name that ends in a common word for a visit, such as OAS1_0001_MR2 or 1038_retest.
_NAME_WITH_VISIT = re.compile(
    r"""
    (?P<person> .*? \d )
    [_-]
    (?P<session>
        (?:MR|V|visit|tp|timepoint|scan|run|ses|session) [-_]? \d+ (?:_MR)?
        | retest
        | rescan
    )
    """,
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)


class PersonAndSession(NamedTuple):
    """A scan's BIDS labels, without ``sub-`` and ``ses-``."""

    participant: str
    session: str | None


def parse_scan_name(name: str) -> PersonAndSession:
    """Return the person and the session that one name stands for.

    Whatever tells one of a person's scans from another becomes part of the session. So
    ``sub-01_run-2`` is session ``run2`` of ``01``, but ``sub-CON_01`` and ``sub-3_007`` are people.
    """
    bare_name = name.removeprefix("sub-")
    match = _NAME_WITH_ENTITY.fullmatch(bare_name)

    # After "sub-", a person's label is usually one word, so try to end it at the first underscore.
    person_is_one_word = match is not None and "_" not in match["person"]
    if name.startswith("sub-") and not person_is_one_word:
        shorter_match = _NUMBERED_NAME_WITH_WORD.fullmatch(bare_name)
        if shorter_match:
            match = shorter_match

    if not match:
        return PersonAndSession(bids_label(bare_name), None)

    session = bids_label(re.sub("(^|_)ses-", "", match["session"]))
    return PersonAndSession(bids_label(match["person"]), session or None)


def parse_scan_names(names: Sequence[str]) -> dict[str, PersonAndSession]:
    """Return the person and the session of each of a cohort's names.

    Endings such as those of ``X1_MR1`` and ``X1_MR2`` are taken for sessions too, but only if some
    person then has more than one scan.
    """
    people = {name: parse_scan_name(name) for name in names}

    visits = {}
    for name in names:
        match = _NAME_WITH_VISIT.fullmatch(name)
        if match and not people[name].session:
            participant = parse_scan_name(match["person"]).participant
            visits[name] = PersonAndSession(participant, bids_label(match["session"]))

    people_with_visits = dict(people)
    people_with_visits.update(visits)
    n_scans = Counter(scan.participant for scan in people_with_visits.values())
    if any(n_scans[visit.participant] > 1 for visit in visits.values()):
        return people_with_visits
    return people


def identify_visit(visit_name: str, base_name: str) -> PersonAndSession:
    """Return the person and the session of a visit, given the name of that person's template.

    As a rule the template names the person, and the visit's whole name becomes the session.
    """
    visit = parse_scan_name(visit_name)
    person = parse_scan_name(base_name).participant

    # A visit such as sub-01_ses-a, with the template sub-01_base, already says both.
    names_same_person = visit.participant in person or person in visit.participant
    if visit.session and names_same_person:
        return visit
    return PersonAndSession(person, visit.participant + (visit.session or ""))
