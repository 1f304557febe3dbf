"""Choose which labelled scans teach, without a look at their labels and whatever their order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

MOST_TEACHERS = 16
"""The most teachers that a classifier holds. Time and memory grow with their number."""


@dataclass(frozen=True, kw_only=True)
class Applicant:
    """What is known of a labelled scan from its image alone.

    Attributes
    ----------
    image_file : str
        The file that messages name.
    person : str
        Whose scan it is.
    fingerprint : str
        A hash of its image's values.
    fit : float
        The correlation of its warped image with the template.
    has_failed : bool
        Whether its registration failed.
    is_incomplete : bool
        Whether it lacks a large part of the template's brain.
    """

    image_file: str
    person: str
    fingerprint: str
    fit: float
    has_failed: bool
    is_incomplete: bool = False


def choose_teachers(applicants: Sequence[Applicant], left_out: Collection[str] = ()) -> list[int]:
    """Return the positions of the scans that teach, the best fit to the template first.

    A scan does not teach if its registration failed, or its person is among `left_out`. Each person
    teaches once, and so does each image. A second copy would count double, and would teach the
    correction to trust a likeness that no new subject will have.

    A scan that lacks a part would teach that nothing is there, so whole ones teach in its stead.
    """

    def rank(position: int) -> tuple[float, str, str]:
        """Return a key by which the scans are in an order that does not depend on the given one."""
        applicant = applicants[position]
        return -applicant.fit, applicant.fingerprint, applicant.person

    usable = [
        position
        for position, applicant in enumerate(applicants)
        if not applicant.has_failed and applicant.person not in left_out
    ]
    whole = [position for position in usable if not applicants[position].is_incomplete]

    chosen: list[int] = []
    used_people = set()
    used_images = set()
    for position in sorted(whole or usable, key=rank):
        applicant = applicants[position]
        is_repeat = applicant.person in used_people or applicant.fingerprint in used_images
        if not is_repeat:
            chosen.append(position)
            used_people.add(applicant.person)
            used_images.add(applicant.fingerprint)
    return chosen[:MOST_TEACHERS]
