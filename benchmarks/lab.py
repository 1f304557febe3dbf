"""Time the job that labs run, at full resolution, against an earlier revision and cat-surf.

The job registers both hemispheres to fsaverage, smooths thickness, writes it as CIFTI, and
tabulates it by region. Templates are found as ``nipype-sd`` always finds them, so they may be
downloaded.

Usage: python -m benchmarks --parts lab --earlier REVISION
"""

import compileall
import io
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from .inputs import Inputs
from .measure import WORKERS, Cost, cost_columns, median_cost, time_command
from .printing import Row, print_table

_ROOT = Path(__file__).parents[1]
_COMMON_OPTIONS = ["--nprocs", "1", "--fwhm", "10", "--parcellations", "Desikan2006"]
_JOB_OPTIONS = [*_COMMON_OPTIONS, "--measures", "thickness", "--cifti-output"]
# As in the other parts, only the cohort's left hemispheres are used. It need have no thickness.
_COHORT_OPTIONS = [*_COMMON_OPTIONS, "--measures", "sulc", "--hemi", "L"]


@dataclass(frozen=True)
class _Version:
    """A version of nipype_sd: its name in the tables, and the folder that holds its package."""

    name: str
    folder: Path

    @classmethod
    def check_out(cls, revision: str, scratch: Path) -> "_Version":
        """Unpack a git revision of this repository, unless that has been done."""
        folder = scratch / "revisions" / revision
        if not folder.exists():
            command = ["git", "-C", str(_ROOT), "archive", revision, "nipype_sd"]
            process = subprocess.run(command, capture_output=True, check=False)
            if process.returncode != 0:
                raise SystemExit(f"{revision}: cannot be checked out.\n{process.stderr.decode()}")
            with tarfile.open(fileobj=io.BytesIO(process.stdout)) as archive:
                archive.extractall(folder, filter="data")
            compileall.compile_dir(folder, quiet=1)
        return cls(revision, folder)

    def run(self, *arguments: object) -> Cost:
        """Run this version's ``nipype-sd``, and return its cost."""
        return time_command("nipype-sd", *arguments, PYTHONPATH=str(self.folder))


_OURS = _Version("ours", _ROOT)


@dataclass(frozen=True)
class _Job:
    """The job's subjects and output folder, its two sizes of cohort, and the runs to time."""

    subjects_dir: Path
    output_dir: Path
    n_few: int
    n_many: int
    repeats: int

    def run(
        self, version: _Version, n_subjects: int, *, pages: bool = False, fresh: bool = True
    ) -> Cost:
        """Run the job on the first subjects. The output is first removed if `fresh` is true."""
        if fresh:
            shutil.rmtree(self.output_dir, ignore_errors=True)
        options = [*_JOB_OPTIONS, "--participant-label", *range(n_subjects)]
        if not pages:
            options.append("--no-report")
        return version.run(self.subjects_dir, self.output_dir, "participant", *options)

    def slope(self, few: Cost, many: Cost) -> float:
        """Return the CPU seconds for each further hemisphere, given both cohorts' costs."""
        return (many.cpu - few.cpu) / (2 * (self.n_many - self.n_few))


def run(inputs: Inputs, earlier: str, reference: str, *, quick: bool) -> None:
    """Print all tables about the job.

    Costs are compared with those of the revision `earlier`, and results with those of `reference`.
    If `quick` is true, there are two subjects, one run of each kind, and no cat-surf.
    """
    scratch = inputs.scratch
    n_few, n_many, repeats = (1, 2, 1) if quick else (2, 10, 3)
    job = _Job(scratch / "lab", scratch / "lab_out", n_few, n_many, repeats)
    time_command("python", WORKERS, "distinct", inputs.recon_all_subject, n_many, job.subjects_dir)

    # These first runs may compile kernels and download templates.
    earlier_version = _Version.check_out(earlier, scratch)
    job.run(earlier_version, 1)
    job.run(_OURS, 1, pages=True)

    _time_further_hemispheres(job, earlier_version, None if quick else inputs.peer_pair_cost)
    _compare_thickness(job, _Version.check_out(reference, scratch))
    _time_rerun(job, earlier_version)

    rows = [_time_gathering(job, "the job's subjects", job.subjects_dir, _JOB_OPTIONS)]
    if not quick:
        rows.append(_time_gathering(job, "the cohort", inputs.cohort, _COHORT_OPTIONS))
    print_table("The group level, after the participant level and into an empty folder", rows)
    shutil.rmtree(job.output_dir)


def _time_further_hemispheres(job: _Job, earlier: _Version, peer_pair: Cost | None) -> None:
    """Print the CPU time for each further hemisphere, and for each further subject's page."""
    variants = {
        earlier.name: (earlier, False),
        "ours": (_OURS, False),
        "ours, with pages": (_OURS, True),
    }
    costs: dict[tuple[str, int], list[Cost]] = {}
    for _ in range(job.repeats):  # The variants take turns, so that a slow spell slows them all.
        for n_subjects in (job.n_few, job.n_many):
            for name, (version, pages) in variants.items():
                cost = job.run(version, n_subjects, pages=pages)
                costs.setdefault((name, n_subjects), []).append(cost)

    slopes = {}
    rows = []
    for name in variants:
        few = median_cost(costs[name, job.n_few])
        many = median_cost(costs[name, job.n_many])
        slopes[name] = job.slope(few, many)
        row: Row = {
            "version": name,
            f"CPU s for {job.n_few}": few.cpu,
            f"CPU s for {job.n_many}": many.cpu,
            f"peak MB for {job.n_few}": round(few.megabytes),
            f"peak MB for {job.n_many}": round(many.megabytes),
            "CPU s a further hemisphere": slopes[name],
            f"{earlier.name}'s / this": slopes[earlier.name] / slopes[name],
        }
        if peer_pair:
            row["cat-surf's pair / this"] = peer_pair.cpu / slopes[name]
        rows.append(row)
    print_table("The lab's job, by the number of subjects", rows)

    page_seconds = 2 * (slopes["ours, with pages"] - slopes["ours"])
    print_table("A subject's page", [{"CPU s, for both hemispheres": page_seconds}])


def _compare_thickness(job: _Job, reference: _Version) -> None:
    """Print how well our CIFTI thickness agrees with a revision's, in the worst subject."""
    job.run(reference, job.n_few)
    expected_maps = _read_dense_maps(job.output_dir)
    job.run(_OURS, job.n_few)
    our_maps = _read_dense_maps(job.output_dir)

    correlations = []
    differences = []
    n_missing_in_one = 0
    for name, expected in expected_maps.items():
        ours = our_maps[name]
        is_in_both = np.isfinite(expected) & np.isfinite(ours)
        correlations.append(np.corrcoef(expected[is_in_both], ours[is_in_both])[0, 1])
        differences.append(np.abs(expected - ours)[is_in_both].max())
        n_missing_in_one += np.count_nonzero(np.isfinite(expected) != np.isfinite(ours))

    row = {
        "subjects": len(correlations),
        "least r": f"{min(correlations):.6f}",
        "largest difference, mm": float(max(differences)),
        "values that only one has": n_missing_in_one,
    }
    print_table(f"CIFTI thickness against {reference.name}'s", [row])


def _read_dense_maps(output_dir: Path) -> dict[str, np.ndarray]:
    """Read each subject's CIFTI thickness, by the file's name."""
    maps = {}
    for path in output_dir.glob("sub-*/anat/*thickness.dscalar.nii"):
        maps[path.name] = nib.Cifti2Image.from_filename(path).get_fdata()[0]
    return maps


def _time_rerun(job: _Job, earlier: _Version) -> None:
    """Print the cost of running the job again on the larger cohort, with nothing to do."""
    costs = {}
    for version in (earlier, _OURS):
        job.run(version, job.n_many)
        reruns = [job.run(version, job.n_many, fresh=False) for _ in range(job.repeats)]
        costs[version.name] = median_cost(reruns)

    rows = []
    for name, cost in costs.items():
        ratio = costs[earlier.name].cpu / cost.cpu
        rows.append({"version": name, **cost_columns(cost), f"{earlier.name}'s CPU / this": ratio})
    print_table(f"A rerun of {job.n_many} subjects with nothing to do", rows)


def _time_gathering(job: _Job, name: str, subjects_dir: Path, options: list[str]) -> Row:
    """Return the costs of a group run that can gather its subjects, and of one that cannot."""

    def run_level(level: str) -> Cost:
        """Run one level on all the subjects, with its report."""
        return _OURS.run(subjects_dir, job.output_dir, level, "--atlas", "fsaverage", *options)

    gathering_costs = []
    empty_costs = []
    for _ in range(job.repeats):
        shutil.rmtree(job.output_dir)
        empty_costs.append(run_level("group"))
        shutil.rmtree(job.output_dir)
        run_level("participant")
        gathering_costs.append(run_level("group"))

    gathering = median_cost(gathering_costs)
    empty = median_cost(empty_costs)
    return {
        "subjects": name,
        "gathering, CPU s": gathering.cpu,
        "into an empty folder, CPU s": empty.cpu,
        "ratio": gathering.cpu / empty.cpu,
    }
