"""The headings that studies give to their columns of IDs and of sessions.

A heading only makes a column a candidate. Its values decide, in `key_columns`.
"""

import re
from enum import IntEnum

SESSION_COLUMN = "session_id"
"""What BIDS calls the column of sessions."""


class IdHeading(IntEnum):
    """How surely a heading stands over the subjects' IDs. The surest comes first."""

    BIDS = 0
    PERSON = 1
    RECORD = 2  # This may as well number the rows, or the scans.
    OTHER = 3


# These patterns are for headings that have been through `_compact`.
_PERSON_HEADING = re.compile(
    r"""
    (participant | subject | subj | sub) s?                    # OASIS and ABIDE, among others
    (ids? | labels? | number | num | no | nr | code | name)?
    | patientid | oasisid | ixiid
    | (person | individual) (id)?
    | patno                                                     # PPMI
    | srcsubjectid | subjectkey                                 # the NIMH Data Archive
    | ptid | rid                                                # ADNI
    | (f | participant)? eid                                    # UK Biobank
    | fsidbase                                                  # FreeSurfer's qdec.table.dat
    """,
    re.VERBOSE,
)
_RECORD_HEADING = re.compile(r"ids?\d?|(record|study|mri?|scan|file|fs)id")
# These may stand over people, but also over a diagnosis or the like.
_LOOSE_PERSON_HEADING = re.compile(
    r"(patient|pat|case|volunteer|child|infant|animal|donor)(id|number|num|no|nr|code|name)?"
    r"|(p|s|gu)id|mrn"
)
_SESSION_HEADING = re.compile(r"ses(sion)?(id|label)?")
_VISIT_HEADING = re.compile(
    r"""
    (visit | timepoint | tp | wave | instance) (id | label | name | code | no | number)?
    | viscode2?                     # ADNI
    | (redcap)? event (name | id)?  # REDCap
    | (mri? | scan | fs) id         # OASIS and qdec.table.dat, which name each visit in full
    """,
    re.VERBOSE,
)

# Some studies' tables give only a part of the name that a subject's folder has.
_ID_IN_LABEL_BY_HEADING = {
    "ixiid": re.compile(r"IXI(\d+).*"),  # 2 for IXI002-Guys-0828
    "ptid": re.compile(r"ADNI(\d{3}S\d{4,5})"),  # 002_S_0295 for ADNI002S0295
    "rid": re.compile(r"(?:ADNI)?\d{3}S(\d{4,5})"),  # 295 for the same
    "subid": re.compile(r"[A-Za-z]+\d?(00\d{5})"),  # 50003 for ABIDE's Pitt_0050003
}


def _compact(heading: str) -> str:
    """Return a heading's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", heading).casefold()


def classify_id_heading(heading: str) -> IdHeading:
    """Return how surely a heading stands over the subjects' IDs."""
    if heading.casefold() == "participant_id":
        return IdHeading.BIDS
    if _PERSON_HEADING.fullmatch(_compact(heading)):
        return IdHeading.PERSON
    if _RECORD_HEADING.fullmatch(_compact(heading)):
        return IdHeading.RECORD
    return IdHeading.OTHER


def is_id_heading(heading: str) -> bool:
    """Return True for the headings that a column of IDs is known to have, such as ``PTID``."""
    return classify_id_heading(heading) != IdHeading.OTHER


def may_name_people(heading: str) -> bool:
    """Return True for a heading such as ``Patient``, which is too vague to be taken on trust."""
    return _LOOSE_PERSON_HEADING.fullmatch(_compact(heading)) is not None


def find_id_pattern(heading: str) -> re.Pattern[str] | None:
    """Return a pattern whose group is the part of a subject's label that such a column gives."""
    return _ID_IN_LABEL_BY_HEADING.get(_compact(heading))


def is_session_heading(heading: str) -> bool:
    """Return True for a spelling of "session", such as ``Session ID`` or ``ses``."""
    return _SESSION_HEADING.fullmatch(_compact(heading)) is not None


def may_be_status(heading: str) -> bool:
    """Return True for ``SES``, which stands for socioeconomic status as well as for the session."""
    return _compact(heading) == "ses"


def is_visit_heading(heading: str) -> bool:
    """Return True for another word for a session, such as ``Visit`` or ``redcap_event_name``."""
    return _VISIT_HEADING.fullmatch(_compact(heading)) is not None
