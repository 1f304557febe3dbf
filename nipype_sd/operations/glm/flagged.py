"""Warn of the scans in a model that the run's report flags for their registration."""

from collections.abc import Sequence

import pandas as pd

from ...errors import InputError
from ...io.stored.derivatives import ASYMMETRY_HEMI
from ...io.stored.results import Results
from ...messages import abbreviate_list, collect_warnings, warn
from ...qc.outliers import Outliers
from ...qc.verdict import SOUND
from .folder_maps import scan_ids_of
from .maps import MeasureMaps
from .scan_ids import ScanId


def warn_of_flagged_scans(results: Results, measure: MeasureMaps, scans: Sequence[ScanId]) -> None:
    """Warn of each of these scans whose registration of a tested hemisphere was flagged."""
    hemis = [mesh.hemi for mesh in measure.meshes]
    if ASYMMETRY_HEMI in hemis:
        hemis = results.hemis
    reasons_by_hemi = {hemi: _find_flagged(results, hemi) for hemi in hemis}

    descriptions = []
    for scan in scans:
        reasons = []
        for hemi, reason_by_scan in reasons_by_hemi.items():
            if scan in reason_by_scan:
                reasons.append(f"{hemi}: {reason_by_scan[scan]}")
        if reasons:
            descriptions.append(f"{scan} ({'; '.join(reasons)})")

    if descriptions:
        warn(
            f"{results.folder}: the model includes {len(descriptions)} whose registration was "
            f"flagged: {abbreviate_list(descriptions, 20)}. Look at them in that folder's report. "
            "To leave one out, remove its row from the table."
        )


def _find_flagged(results: Results, hemi: str) -> dict[ScanId, str]:
    """Return why each flagged scan of a hemisphere is so: its verdict, or how it stands out."""
    try:
        with collect_warnings():  # What is out of date has been said of the maps already.
            table = results.table("registration", hemi)
    except InputError:  # A folder may have maps, but no current figures of their registration.
        return {}

    numbers = table.select_dtypes("number")
    outliers = Outliers.among({name: numbers[name].to_numpy(float) for name in numbers})
    verdicts = table.get("verdict", pd.Series(SOUND, table.index)).fillna(SOUND)

    reason_by_scan = {}
    for position, (scan, verdict) in enumerate(zip(scan_ids_of(table), verdicts, strict=True)):
        outlying_measures = outliers.outlying_measures(position)
        if verdict and verdict != SOUND:
            reason_by_scan[scan] = verdict
        elif outlying_measures:
            reason_by_scan[scan] = f"an outlier in {', '.join(outlying_measures)}"
    return reason_by_scan
