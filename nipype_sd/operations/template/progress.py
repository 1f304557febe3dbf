"""The table of what each round did to a template, and the warnings that follow from it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...atlas.volume.draft import Draft
from ...defaults import VOLUME_ROUNDS
from ...io.formats.tables import write_table
from ...messages import warn, warn_many
from ...registration.volume.affine import MIN_AGREEMENT
from ..tables import TableFiles

ROUND_COLUMNS = {
    "round": {"Description": "The round. Round 0 fits each brain by an affine matrix alone."},
    "subjects": {"Description": "The number of brains that fitted, and so were averaged."},
    "shape_change": {
        "Description": "How far the round moved the template to the cohort's mean shape: the root "
        "mean square, in the brain, of the mean of the warps without their rigid parts.",
        "Units": "mm",
    },
    "intensity_change": {
        "Description": "The root mean square change of the template's intensity in the brain, as a "
        "fraction of its mean there."
    },
    "r_image": {
        "Description": "The mean correlation, in the brain, of a registered subject with the "
        "template that the round began with."
    },
    "sharpness": {
        "Description": "The root mean square slope of the round's template inside the brain, as a "
        "fraction of its mean intensity there.",
        "Units": "1/mm",
    },
    "brain_volume": {
        "Description": "The mean volume of the registered brains, in the template.",
        "Units": "mL",
    },
}
"""The columns of the rounds table, with their entries in its sidecar."""

# A template has settled if its last round changed it by less than these.
_MAX_SHAPE_CHANGE = 0.25  # of the rounds' voxels
_MAX_INTENSITY_CHANGE = 0.05


def write_rounds_table(rows: Sequence[Mapping[str, float]], folder: Path) -> TableFiles:
    """Write a row for each round, and the table's sidecar."""
    return TableFiles(*write_table(folder / "rounds.tsv", list(ROUND_COLUMNS), rows, ROUND_COLUMNS))


def warn_of_left_out_brains(images: Sequence[str], n_averaged: int) -> None:
    """Name each image that was not averaged, and warn if the template is not of most brains."""
    warn_many(
        f"{image}: is left out of the template, since it is unlike the brains that were averaged. "
        "Check that it has their contrast and no skull, that its header is right, and that no part "
        "of it is missing. Mark a part that is truly missing in a mask for --exclude."
        for image in sorted(images)
    )
    if len(images) >= n_averaged:
        warn(
            f"The template does not stand for this cohort: it is of only {n_averaged} of the "
            f"{n_averaged + len(images)} brains, since no majority of them are alike. Look at it "
            "before you use any result. Give images of one contrast, all whole and without skulls, "
            "or run a study for each kind."
        )


def warn_of_doubtful_rounds(draft: Draft, rows: Sequence[Mapping[str, float]]) -> None:
    """Warn if the last round's draft is of brains that are unlike, or has not settled."""
    last = rows[-1]
    if last["subjects"] == 1:
        warn("The template is of one brain alone, so it has that brain's shape and no variance.")
    elif draft.usual_agreement < MIN_AGREEMENT:
        warn(
            f"The template may be wrong: its brains agree with it by {draft.usual_agreement:.2f} "
            f"after their affine fits, where brains reach {MIN_AGREEMENT} or more. Check that the "
            "images are of one contrast and have no skulls, and look at the template."
        )
    elif draft.number == 0:
        warn(
            "With no rounds, the template is the mean after affine fits alone, and is blurred. "
            "Leave out --rounds for a sharp one."
        )
    elif (
        last["shape_change"] > _MAX_SHAPE_CHANGE * draft.spacing
        or last["intensity_change"] > _MAX_INTENSITY_CHANGE
    ):
        warn(
            f"The template has not settled: its last round moved it by {last['shape_change']:.2f} "
            f"mm, and changed its intensities by {last['intensity_change']:.1%}. "
            f"Give --rounds {max(draft.number + 2, VOLUME_ROUNDS)}."
        )
