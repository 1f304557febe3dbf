"""Measure nipype-sd --method geometric: its labels, its template, its time and its memory.

DATA is as for benchmarks.volume_pairs. The *main job* is the group level on all of its brains, with
--labels and --leave-out 2. The parts order, scramble and memory run that job on *coarse* copies.
Every result is scored from the written files.

  speed     the main job's CPU time a brain, over greedy's for one pair; it always runs afresh
  dice      the main job's cross-validated Dice
  bias      how far its template is from the subjects' mean size and shape
  folds     the folded cells in all of its fields
  fusion    our fusion against ANTs', given the same warped teachers and mask
  order     what changes when the subjects are renamed into the reverse order
  scramble  what changes when one subject's labels are scrambled
  memory    the peak of a process, with each brain once and with ten links to each

With --folder, the cohorts and the finished jobs are kept, and later parts reuse them. Empty it
after changing the product, the data or an option.
"""

import argparse
import json
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .measure import Cost, cost_columns, time_command
from .printing import Row, format_decimals, print_table
from .volume_cohorts import LABELS, link_cohort, scramble_labels, shrink_cohort
from .volume_fusion import BOX_VOXELS, compare_fusions
from .volume_pairs import Subject, find_subjects
from .volume_score import Field
from .volume_study_score import (
    StudyFolder,
    measure_bias,
    measure_largest_difference,
    read_values,
    score_prediction,
)

PARTS = ("speed", "dice", "bias", "folds", "fusion", "order", "scramble", "memory")

_QUICK_PARTS = ("dice", "bias", "folds")
_LEAVE_OUT = 2
_EXAMPLES = Path(__file__).parents[1] / "bids_examples" / "volumes"
_PEER_WORKERS = Path(__file__).with_name("volume_workers.py")


@dataclass(frozen=True)
class VolumeStudyParts:
    """The benchmark's parts, as methods of their names. The attributes are the options."""

    data: Path
    folder: Path
    output: Path | None = None
    subjects: int | None = None
    voxel_size: float | None = None
    coarse_size: float = 2
    links: int = 10
    box_voxels: int = BOX_VOXELS
    peer_python: str = "python"

    # The parts

    def speed(self) -> None:
        """Print the main job's cost, and greedy's for one pair just before it and just after."""
        self._compile_kernels()
        greedy_before = self._time_greedy()
        _, cost = self._run_job("main", self._main_cohort, afresh=True)
        greedy_after = self._time_greedy()

        n_brains = len(self._main_cohort)
        greedy_seconds = (greedy_before.cpu + greedy_after.cpu) / 2
        job_row = {
            "run": f"the whole job, {n_brains} brains",
            **cost_columns(cost),
            "CPU s a brain": f"{cost.cpu / n_brains:.1f}",
            "over greedy's": f"{cost.cpu / n_brains / greedy_seconds:.2f}",
        }
        rows = [
            {"run": "greedy, one pair, before", **cost_columns(greedy_before)},
            job_row,
            {"run": "greedy, one pair, after", **cost_columns(greedy_after)},
        ]
        print_table("The whole job, against greedy", rows)

    def dice(self) -> None:
        """Print each subject's cross-validated Dice, and their mean."""
        scores = {}
        for subject in self._main_cohort:
            scores[subject.name] = score_prediction(self._main_output, subject)

        columns = next(iter(scores.values()))
        scores["mean"] = {
            column: float(np.mean([own[column] for own in scores.values()])) for column in columns
        }
        rows = [{"subject": name, **format_decimals(own, 4)} for name, own in scores.items()]
        print_table("Cross-validated Dice, as the mean over regions", rows)

    def bias(self) -> None:
        """Print how far the template is from the subjects' mean."""
        figures = measure_bias(self._main_output, self._main_cohort)
        print_table("The template's bias", [format_decimals(figures, 3)])

    def folds(self) -> None:
        """Print the number of folded cells in all fields of each direction."""
        output = self._main_output
        rows = []
        for grid, find_field in (("template", output.field), ("subject", output.inverse_field)):
            counts = [Field(find_field(subject)).folded_cells() for subject in self._main_cohort]
            rows.append({"on the grid of the": grid, "fields": len(counts), "folded": sum(counts)})
        print_table("Folded cells", rows)

    def fusion(self) -> None:
        """Print the Dice and the CPU time of our fusion and of ANTs'."""
        compare_fusions(
            self._main_output, self._main_cohort, self.folder, self.peer_python, self.box_voxels
        )

    def order(self) -> None:
        """Print the largest changes when the subjects are renamed into the reverse order.

        The folds then hold other people, so the labels are not compared.
        """
        subjects = self._coarse_cohort
        first, _ = self._run_job("coarse", subjects)
        renamed = link_cohort(self.folder / "reversed" / "bids", subjects[::-1])
        second, _ = self._run_job("reversed", renamed, leave_out=0)

        field_changes = []
        for subject, same_brain in zip(subjects, reversed(renamed), strict=True):
            fields = (first.field(subject), second.field(same_brain))
            field_changes.append(measure_largest_difference(*fields))

        template_change = measure_largest_difference(first.template, second.template)
        row = {
            "template, over its peak": template_change / float(read_values(first.template).max()),
            "any field, mm": max(field_changes),
            "template has the same bytes": _have_same_bytes(first.template, second.template),
        }
        print_table(f"Largest change with the subjects reversed, at {self.coarse_size:g} mm", [row])

    def scramble(self) -> None:
        """Print which files change when the first subject's labels are scrambled.

        Those of the subjects that it teaches ought to, which shows that the scramble was read.
        """
        first, _ = self._run_job("coarse", self._coarse_cohort)
        subjects = link_cohort(self.folder / "scrambled" / "bids", self._coarse_cohort)
        scramble_labels(subjects[0])
        second, _ = self._run_job("scrambled", subjects)

        comparisons = {
            "its own prediction": (StudyFolder.prediction, subjects[:1]),
            "fields": (StudyFolder.field, subjects),
            "inverse fields": (StudyFolder.inverse_field, subjects),
            "the others' predictions": (StudyFolder.prediction, subjects[1:]),
        }
        rows: list[Row] = []
        for name, (find, compared) in comparisons.items():
            are_same = [_have_same_bytes(find(first, one), find(second, one)) for one in compared]
            rows.append({"files": name, "number": len(compared), "changed": are_same.count(False)})
        print_table(f"One subject's labels scrambled, at {self.coarse_size:g} mm", rows)

    def memory(self) -> None:
        """Print the peak memory of a process with each brain once, and with many links to each.

        Both jobs have the same number of cross-validation folds.
        """
        few = self._coarse_cohort
        many = link_cohort(self.folder / "linked" / "bids", few * self.links)
        _, few_cost = self._run_job("coarse", few)
        _, many_cost = self._run_job("linked", many, leave_out=_LEAVE_OUT * self.links)

        rows = []
        for subjects, cost in ((few, few_cost), (many, many_cost)):
            ratio = f"{cost.megabytes / few_cost.megabytes:.2f}"
            rows.append(
                {"brains": len(subjects), **cost_columns(cost), "peak over the first": ratio}
            )
        print_table(f"Memory with linked brains, at {self.coarse_size:g} mm", rows)

    # Cohorts and jobs

    @cached_property
    def _originals(self) -> list[Subject]:
        """The subjects in the data folder that are used."""
        originals = list(find_subjects(self.data).values())[: self.subjects]
        if len(originals) < 2 * _LEAVE_OUT:
            raise SystemExit(f"{self.data}: has fewer than {2 * _LEAVE_OUT} labelled subjects.")
        return originals

    @cached_property
    def _main_cohort(self) -> list[Subject]:
        """The subjects of the main job."""
        dataset = self.folder / "main" / "bids"
        if self.voxel_size:
            return shrink_cohort(dataset, self._originals, self.voxel_size)
        return link_cohort(dataset, self._originals)

    @cached_property
    def _coarse_cohort(self) -> list[Subject]:
        """The same subjects, in larger voxels."""
        return shrink_cohort(self.folder / "coarse" / "bids", self._originals, self.coarse_size)

    @cached_property
    def _main_output(self) -> StudyFolder:
        """The finished folder that was given, or else that of the main job."""
        if self.output:
            return StudyFolder(self.output)
        return self._run_job("main", self._main_cohort)[0]

    def _run_job(
        self,
        name: str,
        subjects: Sequence[Subject],
        leave_out: int = _LEAVE_OUT,
        *,
        afresh: bool = False,
    ) -> tuple[StudyFolder, Cost]:
        """Return the output and the cost of a job, which is run unless it has finished before."""
        output_dir = self.folder / name / "out"
        cost_file = self.folder / name / "cost.json"
        if afresh or not cost_file.exists():
            self._compile_kernels()
            cost_file.unlink(missing_ok=True)
            shutil.rmtree(output_dir, ignore_errors=True)
            dataset = subjects[0].image.parents[2]
            cost = _time_group_level(dataset, output_dir, LABELS, leave_out)
            cost_file.write_text(json.dumps(asdict(cost)))
        return StudyFolder(output_dir), Cost(**json.loads(cost_file.read_text()))

    def _compile_kernels(self) -> None:
        """Run the job on the bundled cohort, once, so that no timed job compiles."""
        output_dir = self.folder / "example"
        if not (output_dir / "report.html").exists():
            _time_group_level(_EXAMPLES, output_dir, "regions", _LEAVE_OUT)

    def _time_greedy(self) -> Cost:
        """Return greedy's cost for registering the second subject to the first."""
        fixed, moving = self._main_cohort[:2]
        field = self.folder / "greedy.nii"
        arguments = ["greedy", 1, moving.image, fixed.image, field]
        cost = time_command(self.peer_python, _PEER_WORKERS, *arguments)
        field.unlink()
        return cost


def _time_group_level(dataset: Path, output_dir: Path, labels: str, leave_out: int) -> Cost:
    """Run the whole job in one process, and return its cost."""
    options = ["--method", "geometric", "--labels", labels, "--leave-out", leave_out, "--nprocs", 1]
    return time_command("nipype-sd", dataset, output_dir, "group", *options)


def _have_same_bytes(first: Path, second: Path) -> bool:
    """Return whether two files are the same, byte for byte."""
    return first.read_bytes() == second.read_bytes()


def run(data: Path, scratch: Path, *, quick: bool) -> None:
    """Run every part. If `quick` is true, only score the main job, which needs no peer."""
    parts = VolumeStudyParts(data, scratch / "volume_study")
    for name in _QUICK_PARTS if quick else PARTS:
        getattr(parts, name)()


def _build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command line."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.volume_study",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--data", type=Path, required=True, help="folder of labelled subjects")
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=PARTS,
        default=PARTS,
        metavar="PART",
        help="parts to run, in the order given (default: all)",
    )
    parser.add_argument(
        "--folder", type=Path, help="folder in which to keep the jobs (default: a temporary one)"
    )
    parser.add_argument(
        "--output",
        type=Path,
        help="finished output folder for dice, bias, folds and fusion to score. Its subjects must "
        "be those of DATA, named sub-01 and so on in their order (default: the main job's)",
    )
    parser.add_argument(
        "--subjects", type=int, metavar="N", help="use only the first N subjects (default: all)"
    )
    parser.add_argument(
        "--voxel-size",
        type=float,
        metavar="MM",
        help="resample the brains of the main job, for a trial (default: use them as they are)",
    )
    parser.add_argument(
        "--coarse-size",
        type=float,
        default=VolumeStudyParts.coarse_size,
        metavar="MM",
        help="voxel size of the coarse copies (default: %(default)s)",
    )
    parser.add_argument(
        "--links",
        type=int,
        default=VolumeStudyParts.links,
        metavar="N",
        help="links to each brain in the part memory (default: %(default)s)",
    )
    parser.add_argument(
        "--box-voxels",
        type=int,
        default=VolumeStudyParts.box_voxels,
        metavar="N",
        help="voxels that ANTs is to label in the part fusion (default: %(default)s)",
    )
    parser.add_argument(
        "--peer-python",
        default=VolumeStudyParts.peer_python,
        metavar="PATH",
        help="absolute path of a Python that has antspyx and picsl-greedy (default: this one)",
    )
    return parser


def main() -> None:
    """Run the parts that the command line names."""
    options = vars(_build_parser().parse_args())
    names = options.pop("parts")
    with tempfile.TemporaryDirectory() as scratch:
        options["folder"] = Path(options["folder"] or scratch).absolute()
        parts = VolumeStudyParts(**options)
        for name in names:
            getattr(parts, name)()


if __name__ == "__main__":
    main()
