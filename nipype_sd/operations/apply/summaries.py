"""Turn subjects' stored summaries into the files that applying their registrations gave a group."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...io.atomic import write_bytes
from ...io.endings import PathLike
from ...io.stored.summary import read_summary
from ..measures.anatomy import AnatomySums
from .request import SIGNATURES


def unpack_summaries(summary_files: Sequence[PathLike], folder: Path) -> dict[str, list[Path]]:
    """Write a batch's moments, signatures and region rows, and return the files by their keys."""
    sums = AnatomySums()
    files = defaultdict(list)
    for i, path in enumerate(summary_files):
        summary = read_summary(path)
        sums.add(summary)
        for key, rows in summary.regions.items():
            files[key].append(write_bytes(folder / f"{i}_{key}.json", rows))
    return dict(files) | write_sums(sums, folder)


def write_sums(sums: AnatomySums, folder: Path) -> dict[str, list[Path]]:
    """Write a batch's signatures and its moments on each mesh, and return the files by key."""
    files = {SIGNATURES: [sums.write_signatures(folder / f"{SIGNATURES}.npz")]}
    for key in sums.mesh_keys:
        files[key] = [sums.write_moments(folder / f"{key}.npz", key)]
    return files
