"""The logs folder: what each subject's results were made from, and who was skipped."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..io.atomic import remove_partial, write_bytes
from ..io.formats.tables import read_json, write_json
from ..io.hashes import file_hash
from ..io.spaces import FSAVERAGE
from ..versions import software_versions
from ..workflows.job import HemispherePlan


def _sources(level: str, job: HemispherePlan, position: int) -> dict[str, Any]:
    atlas = job.atlas or job.outputs.of_atlas("atlas.npz")
    return {
        "Level": level,
        "Software": software_versions(),
        "Settings": {k: v for k, v in job.record().items() if k not in ("Skipped", "MadeSpheres")},
        "Atlas": atlas if atlas == FSAVERAGE else file_hash(atlas),
        "Classifiers": {name: file_hash(path) for name, path in job.classifiers.items()},
        "Templates": {
            name: file_hash(path)
            for name, path in {**job.standard.templates, **job.standard.parcellations}.items()
        },
        "Inputs": job.hashes[position],
    }


def _account(level: str, job: HemispherePlan, position: int) -> dict[str, Any]:
    results = job.results(job.subjects[position], group=level == "group")
    return _sources(level, job, position) | {"Outputs": {p.name: file_hash(p) for p in results}}


def unfinished(level: str, jobs: Sequence[HemispherePlan]) -> list[HemispherePlan]:
    """The jobs, at participant level without the subjects whose results are there and current."""
    if level == "group":
        return list(jobs)
    stale = [
        {s.name for i, s in enumerate(job.subjects) if not _is_current(level, job, i)}
        for job in jobs
    ]
    # What is made from both sides needs both again.
    paired, left = frozenset().union(*stale) & jobs[0].paired, []
    for job, names in zip(jobs, stale, strict=True):
        if todo := [i for i, s in enumerate(job.subjects) if s.name in names or s.name in paired]:
            subjects, hashes = [job.subjects[i] for i in todo], [job.hashes[i] for i in todo]
            left.append(replace(job, subjects=subjects, hashes=hashes, paired=paired))
    return left


def _is_current(level: str, job: HemispherePlan, position: int) -> bool:
    with suppress(OSError, ValueError):
        recorded = read_json(job.outputs.provenance(job.subjects[position]))
        return recorded == _account(level, job, position)
    return False


def record_skipped(jobs: Sequence[HemispherePlan]) -> None:
    for job in jobs:
        for name, problems in job.skipped.items():
            text = "".join(f"{problem}\n" for problem in problems)
            write_bytes(job.outputs.skipped(name), text.encode(errors="surrogateescape"))
        for subject in job.subjects:
            job.outputs.skipped(subject.name).unlink(missing_ok=True)


def record_finished(level: str, jobs: Sequence[HemispherePlan]) -> None:
    for job in jobs:
        for position, subject in enumerate(job.subjects):
            write_json(job.outputs.provenance(subject), _account(level, job, position))


def tidy(jobs: Sequence[HemispherePlan], started: float) -> None:
    """Remove the hidden, unfinished files of earlier runs that were killed."""
    folders: set[Path] = set()
    for job in jobs:
        outputs = job.outputs
        paths = [outputs.report(), outputs.record(), outputs.of_atlas("atlas.npz")]
        paths += [place(s) for s in job.subjects for place in (outputs.sphere, outputs.provenance)]
        paths += map(outputs.skipped, job.skipped)
        folders |= {path.parent for path in paths}
    remove_partial(folders, started)
