"""The warning that a model includes a scan whose registration was flagged."""

from types import SimpleNamespace

import pandas as pd

from nipype_sd.messages import collect_warnings
from nipype_sd.operations.glm.flagged import warn_of_flagged_scans
from nipype_sd.operations.glm.scan_ids import ScanId


def test_only_flagged_scans_of_the_model_and_the_tested_side_are_named():
    names = [f"sub-{number}" for number in range(8)]
    left = pd.DataFrame({"participant_id": names, "r_sulc": 0.9, "verdict": "sound"})
    right = left.assign(verdict="mirror image")
    left.loc[[0, 1], "verdict"] = "poor fit"
    left.loc[2, "r_sulc"] = 0.5
    results = SimpleNamespace(folder="out", table=lambda _, hemi: {"L": left, "R": right}[hemi])
    measure = SimpleNamespace(meshes=[SimpleNamespace(hemi="L")])

    with collect_warnings() as warnings:
        warn_of_flagged_scans(results, measure, [ScanId(name, None) for name in names[1:]])
        warn_of_flagged_scans(results, measure, [ScanId(name, None) for name in names[3:]])
    (warning,) = warnings
    assert "flagged: sub-1 (L: poor fit), sub-2 (L: an outlier in r_sulc). " in warning
