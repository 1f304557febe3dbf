"""Which teachers are set aside, and which regions go uncorrected."""

import numpy as np
import pytest

from nipype_sd.labels.volume.choice import Applicant, choose_teachers
from nipype_sd.labels.volume.dissent import compare_labels
from nipype_sd.labels.volume.fusion import find_harmed_labels

SOUND = np.repeat(np.arange(11), 100)
MIRRORED = np.where(SOUND > 0, 11 - SOUND, 0)
TWO_SWAPPED = np.where(np.isin(SOUND, [1, 10]), MIRRORED, SOUND)
RENUMBERED = SOUND + 20 * (SOUND > 0)
HALF_LABELLED = SOUND * (SOUND < 6)


@pytest.mark.parametrize(
    ("teachers", "outvoted", "unresolved"),
    [
        ([SOUND], [], []),
        ([SOUND] * 5, [], []),
        ([SOUND, HALF_LABELLED, SOUND], [], []),
        ([MIRRORED, SOUND, SOUND], [0], []),
        ([SOUND, TWO_SWAPPED, SOUND], [1], []),
        ([SOUND, SOUND, RENUMBERED], [2], []),
        ([MIRRORED, SOUND, MIRRORED, SOUND, SOUND], [0, 2], []),
        ([SOUND, MIRRORED], [], [1]),
        ([SOUND, MIRRORED, MIRRORED, SOUND], [], [1, 2]),
    ],
)
def test_only_a_majority_outvotes_a_teacher(teachers, outvoted, unresolved):
    misregistered = [np.roll(labels, 6 * i) for i, labels in enumerate(teachers)]
    assert compare_labels(np.array(misregistered)) == (outvoted, unresolved)


def test_an_incomplete_scan_teaches_only_if_no_whole_one_can():
    applicants = [
        Applicant(
            image_file="",
            person=name,
            fingerprint=name,
            fit=0.9,
            has_failed=False,
            is_incomplete=name == "part",
        )
        for name in ("part", "whole")
    ]
    assert choose_teachers(applicants) == [1]
    assert choose_teachers(applicants, left_out={"whole"}) == [0]


def test_a_small_region_that_the_correction_eats_away_is_left_to_the_vote():
    counts = [900, 50, 5]
    candidates = np.repeat([[1, 2], [3, 2], [4, 2]], counts, axis=0)
    right_slots = np.repeat([1, 0, 0], counts)
    assert find_harmed_labels(candidates, right_slots, np.ones_like(right_slots)) == (3,)
