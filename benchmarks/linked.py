"""Time planning, gathering and opening the results of thousands of small subjects.

The subjects are links to a few bundled ones. Only those few are registered: the others' results
are links to theirs, with a record and a provenance of their own. Nothing that is timed gains from
that, except that the files are in the system's cache.

Usage: python -m benchmarks --parts linked
       python -m benchmarks.linked SIZE...
"""

import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .measure import cost_columns, time_command
from .printing import Row, print_table

if TYPE_CHECKING:
    from nipype_sd.workflows.plan import HemispherePlan

_EXAMPLES = Path(__file__).parents[1] / "bids_examples" / "freesurfer"
_ORIGINALS = ("sub-01", "sub-02", "sub-03", "sub-04")
_OPTIONS = ("--atlas", "fsaverage", "--measures", "thickness", "--nprocs", 1)
_MILLISECONDS_PER_SECOND = 1000


def time_linked_cohorts(scratch: Path, sizes: Sequence[int] = (1000, 10_000)) -> None:
    """Print the cost of each stage for cohorts of these sizes."""
    originals_dir = scratch / "originals"
    chosen = ["--participant-label", *_ORIGINALS, "--no-report"]
    time_command("nipype-sd", _EXAMPLES, originals_dir, "participant", *chosen, *_OPTIONS)

    rows: list[Row] = []
    for size in sizes:
        cohort = scratch / "linked"
        output_dir = scratch / "gathered"
        cohort.mkdir()
        for number in range(size):
            (cohort / _name(number)).symlink_to(_EXAMPLES / _original_of(number))

        costs = {"planning": time_command(*_worker_command("plan", cohort, output_dir))}
        time_command(*_worker_command("link_results", cohort, output_dir, originals_dir))
        group_command = ["nipype-sd", cohort, output_dir, "group", *_OPTIONS]
        costs["gathering"] = time_command(*group_command)
        costs["rerun"] = time_command(*group_command)
        costs["opening"] = time_command(*_worker_command("open_results", cohort, output_dir))

        for stage, cost in costs.items():
            each = f"{_MILLISECONDS_PER_SECOND * cost.cpu / size:.1f}"
            rows.append({"stage": stage, "subjects": size, **cost_columns(cost), "ms each": each})
        shutil.rmtree(cohort)
        shutil.rmtree(output_dir)
    print_table(
        "Small linked subjects", sorted(rows, key=lambda row: list(costs).index(row["stage"]))
    )


def _name(number: int) -> str:
    """Return the name of a linked subject."""
    return f"sub-n{number}"


def _original_of(number: int) -> str:
    """Return the name of the subject that a linked one stands for."""
    return _ORIGINALS[number % len(_ORIGINALS)]


def _worker_command(function: str, *folders: Path) -> list[object]:
    """Return the command that calls one of this module's functions in a process of its own."""
    script = (
        f"import sys; sys.path.append({str(Path(__file__).parents[1])!r}); "
        f"from benchmarks.linked import Path, {function}; {function}(*map(Path, sys.argv[1:]))"
    )
    return ["python", "-c", script, *folders]


# What the processes run


def plan(cohort: Path, output_dir: Path) -> list["HemispherePlan"]:
    """Find and check every subject, and store the checks, as a participant run starts by doing."""
    from nipype_sd.study.options import Options
    from nipype_sd.study.passed_checks import PassedChecks
    from nipype_sd.study.plan import plan_hemispheres
    from nipype_sd.study.resources import choose_resources

    options = Options(
        input_dir=cohort,
        output_dir=output_dir,
        level="participant",
        atlas="fsaverage",
        measures=["thickness"],
        nprocs=1,
    )
    passed_checks = PassedChecks(output_dir)
    plans = plan_hemispheres(options, choose_resources(options), passed_checks)
    passed_checks.write()
    return plans


def link_results(cohort: Path, output_dir: Path, originals_dir: Path) -> None:
    """Fill an output folder as participant jobs would have, from the originals' results."""
    from nipype_sd.study.gathering import find_ungathered
    from nipype_sd.study.provenance import record_finished

    plans = plan(cohort, output_dir)
    files_by_original = {}
    for original in _ORIGINALS:
        paths = [
            *originals_dir.glob(f"{original}/anat/*"),
            *originals_dir.glob(f"logs/{original}/*"),
        ]
        files_by_original[original] = [
            path for path in paths if not path.name.endswith(("check.json", "provenance.json"))
        ]

    for number in range(len(plans[0].subjects)):
        original = _original_of(number)
        for path in files_by_original[original]:
            inner_path = str(path.relative_to(originals_dir))
            copy = output_dir / inner_path.replace(original, _name(number))
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path.name.endswith((".tsv", "outputs.json")):  # These name their subject.
                text = path.read_text().replace(str(_EXAMPLES), str(cohort))
                copy.write_text(text.replace(original, _name(number)))
            else:
                copy.hardlink_to(path)

    record_finished("participant", plans, warnings=[])
    if find_ungathered(plans):
        raise SystemExit("The linked results would not be gathered.")


def open_results(cohort: Path, output_dir: Path) -> None:
    """Read every table, everyone's map, a group map, and each subject's sphere."""
    from nipype_sd.study import Results

    results = Results(output_dir)
    for table in results.tables:
        results.table(table)
    subjects, _ = results.maps("thickness")
    results.group_map("thickness")
    for name in subjects["participant_id"]:
        results.sphere(name)
    if len(subjects) != len(list(cohort.iterdir())):
        raise SystemExit("The results lack some subjects.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        time_linked_cohorts(Path(folder), [int(size) for size in sys.argv[1:]])
