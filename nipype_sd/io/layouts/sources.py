"""Choosing between the places in a dataset that have reconstructions."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...defaults import HEMIS
from ...errors import InputError
from ...registration.features import BUILT_IN
from . import scans_under
from .filters import Filters
from .freesurfer import FreeSurferScan
from .scan import Scan, Wanted

logger = logging.getLogger(__name__)

_PLACES = (
    *("freesurfer", "sourcedata/freesurfer", "Recon", "*dhcp_anat_pipeline", "derivatives"),
    *("derivatives/*", "derivatives/*/sourcedata/freesurfer", "derivatives/*/Recon"),
)


def best_source(folder: Path, wanted: Wanted, filters: Filters, hcp_mesh: str | None) -> list[Scan]:
    """Of those that lack the least, the folder itself, or else FreeSurfer's."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Check the path.")
    roots = [folder, *(root for place in _PLACES for root in sorted(folder.glob(place)))]
    found = {root: scans for root in roots if (scans := scans_under(root, filters, hcp_mesh))}
    if not found and any((folder / name).is_dir() for name in ("surf", "anat", "MNINonLinear")):
        raise InputError(
            f"{folder}: is one subject. Give the folder above it, and --participant-label."
        )
    if not found:
        raise InputError(
            f"{folder}: has no reconstructions (SUBJECT/surf/, SUBJECT/MNINonLinear/, "
            "sub-*/anat/*_hemi-L_white.surf.gii or CAT12's surf/). Say where they are with "
            "--fs-subjects-dir."
        )
    # One place may be seen from two roots.
    found = dict(
        reversed({scans[0].origin: (r, scans) for r, scans in reversed(found.items())}.values())
    )
    if len(found) == 1:
        return next(iter(found.values()))
    lacks = {root: _lacking(scans, wanted) for root, scans in found.items()}
    ranks = {
        root: ("white" in names, len({*names} - {"sphere"}), len(names))
        for root, names in lacks.items()
    }
    best = [root for root in found if ranks[root] == min(ranks.values())]
    if folder in best:
        return found[folder]
    # fMRIPrep's GIFTI files are copies of its FreeSurfer folder's, which are faster to read.
    best = [root for root in best if isinstance(found[root][0], FreeSurferScan)] or best
    if len(best) > 1:
        raise InputError(
            f"{folder}: has reconstructions in both {best[0]} and {best[1]}. "
            "Give one of them with --fs-subjects-dir."
        )
    if folder in found:
        logger.info("%s: lacks %s, so %s is used.", folder, ", ".join(lacks[folder]), best[0])
    return found[best[0]]


def _lacking(scans: Sequence[Scan], wanted: Wanted) -> list[str]:
    """The wanted kinds of file that no scan has."""
    kinds = [("part", name) for name in ("white", *["sphere"] * wanted.sphere)]
    kinds += [("map", n) for n in (*wanted.features, *wanted.measures) if n not in BUILT_IN]
    kinds += [("region", name) for name in (wanted.mask, wanted.exclude, *wanted.areas) if name]
    kinds += [
        (k, n) for k, n in (("labels", wanted.labels), ("registered", wanted.registered)) if n
    ]

    def has(scan: Scan, hemi: str, kind: str, name: str) -> bool:
        with suppress(InputError):  # of several that could be it, which is reported later
            return os.path.lexists(getattr(scan, kind)(hemi, name) or "")
        return True

    return [n for k, n in kinds if not any(has(s, h, k, n) for s in scans for h in HEMIS)]
