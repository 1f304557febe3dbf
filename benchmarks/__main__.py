"""Run nipype_sd and its peers on the same input, and print the results as Markdown tables.

Keep the machine otherwise idle. On two cores, all parts together take some hours, and the peers
take much of that time.
"""

import argparse
import compileall
import os
import tempfile
from pathlib import Path

from . import (
    cohorts,
    flows,
    glm,
    glm_nulls,
    glm_power,
    lab,
    linked,
    pairs,
    scale,
    spectral,
    spheres,
    standard,
    starts,
    volume_pairs,
    volume_study,
    volumes,
)
from .inputs import Inputs

ROOT = Path(__file__).parents[1]
_FIRST_RELEASE = "1ccfe43"


class Parts:
    """The choices of ``--parts``. Each public method runs the part of its name."""

    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self._inputs = Inputs(options.data.absolute(), options.labels, scratch)
        self._data = options.data
        self._scratch = scratch
        self._plots = options.plots
        self._quick = options.quick
        self._earlier = options.earlier
        self._reference = options.reference or options.earlier

    def pair(self) -> None:
        """Register one hemisphere to another, with each method and with cat-surf."""
        pairs.compare_methods(self._inputs)

    def scaling(self) -> None:
        """Register one pair on ever finer meshes."""
        pairs.compare_mesh_sizes(self._inputs, quick=self._quick)

    def job(self) -> None:
        """Time the main job, and score each classifier's labels."""
        cohorts.time_main_job(self._inputs)
        cohorts.compare_classifiers(self._inputs)

    def lab(self) -> None:
        """Time a lab's whole job at full resolution, its rerun, its pages and its gathering."""
        lab.run(self._inputs, self._earlier, self._reference, quick=self._quick)

    def script(self) -> None:
        """Time an example workflow against the command."""
        cohorts.time_example_script(self._inputs)

    def cohort(self) -> None:
        """Score a cohort's alignment at several smoothnesses, against cat-surf's."""
        cohorts.sweep_smoothness(self._inputs, self._plots, quick=self._quick)

    def methods(self) -> None:
        """Compare the three registration methods on a cohort, and measure DARTEL's errors."""
        cohorts.compare_methods(self._inputs, self._plots)
        flows.run(self._inputs.pair)

    def standard(self) -> None:
        """Register to fsaverage and fs_LR, and compare with FreeSurfer."""
        standard.run(self._inputs)

    def spheres(self) -> None:
        """Make spheres, and compare them with FreeSurfer's and cat-surf's."""
        spheres.run(self._inputs, quick=self._quick)

    def starts(self) -> None:
        """Register hemispheres whose initial rotation is hard to find."""
        self._inputs.run_group("--no-report")
        starts.run(self._data, self._inputs.cohort, self._scratch / "out")

    def matching(self) -> None:
        """Repeat the experiments of the spectral matching paper."""
        spectral.run(self._inputs.pair, self._inputs.cohort)

    def volumes(self) -> None:
        """Register T1 images, and compare with greedy, SimpleITK and ANTs."""
        volume_pairs.run(self._data, self._scratch, quick=self._quick)

    def template(self) -> None:
        """Build a template of T1 images and fuse their labels, and compare with greedy and ANTs."""
        volume_study.run(self._data, self._scratch, quick=self._quick)

    def fibres(self) -> None:
        """Repeat the experiments of the Geometric Demons paper."""
        volumes.run(self._data, self._plots)

    def glm(self) -> None:
        """Check the linear model's values and speed against statsmodels and tfce."""
        study = self._inputs.resample_folding("study")
        glm.check_agreement(study)
        glm.compare_speed(study)
        glm.time_large_study(study, self._scratch)

    def nulls(self) -> None:
        """Count the linear model's false positives, and compare the power of its two tests."""
        glm_nulls.run(self._data / "thickness")

    def power(self) -> None:
        """Count how often the linear model finds a simulated thinning."""
        study = self._inputs.resample_folding("study")
        fsaverage = self._inputs.resample_folding("fsaverage")
        glm_power.run(self._inputs.cohort, self._inputs.labels, study, fsaverage)

    def hundreds(self) -> None:
        """Compare the costs of 20 and of 200 subjects."""
        scale.time_warped_cohorts(self._inputs.cohort, self._inputs.labels, self._scratch)

    def thousands(self) -> None:
        """Time the main job on 2,000 small synthetic subjects."""
        scale.time_phantom_cohort(self._scratch)

    def linked(self) -> None:
        """Plan, gather and open the results of 1,000 and 10,000 small linked subjects."""
        linked.time_linked_cohorts(self._scratch)

    def kills(self) -> None:
        """Check that killed runs resume to the same results."""
        scale.kill_and_resume(ROOT / "bids_examples" / "freesurfer", self._scratch)


def _build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command line."""
    part_names = [name for name in vars(Parts) if not name.startswith("_")]
    default_data = os.environ.get("NIPYPE_SD_TEST_DATA", ROOT.parent / "shared" / "data")

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=part_names,
        default=part_names,
        help="benchmarks to run, in the order given (default: all)",
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=default_data,
        help="FreeSurfer subjects folder, or a folder that holds cohort/, native/, freesurfer8/, "
        "thickness/ and volumes/ (default: $NIPYPE_SD_TEST_DATA, or else shared/data beside the "
        "repository)",
    )
    parser.add_argument(
        "--labels",
        help="name of the parcellation to score, as in each subject's label/lh.LABELS.annot "
        "(default: labels.DKT31.manual if DATA/cohort has it, or else aparc)",
    )
    parser.add_argument(
        "--plots",
        type=Path,
        help="folder in which to save the figures (default: draw none)",
    )
    parser.add_argument(
        "--earlier",
        default=_FIRST_RELEASE,
        metavar="REVISION",
        help="git revision with whose costs the part lab compares ours (default: %(default)s, the "
        "first release)",
    )
    parser.add_argument(
        "--reference",
        metavar="REVISION",
        help="git revision with whose results the part lab compares ours (default: as --earlier)",
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="leave out most runs of the peers, and run the part lab once on two subjects "
        "(default: run everything)",
    )
    return parser


def main() -> None:
    """Run the parts that the command line names, in one temporary folder."""
    parser = _build_parser()
    options = parser.parse_args()
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder. Give --data or set NIPYPE_SD_TEST_DATA.")
    if options.plots:
        options.plots.mkdir(parents=True, exist_ok=True)

    # pip compiles an installed package to bytecode, so a checkout should be timed that way too.
    compileall.compile_dir(ROOT / "nipype_sd", quiet=1)

    with tempfile.TemporaryDirectory() as scratch:
        parts = Parts(options, Path(scratch))
        for name in options.parts:
            run_part = getattr(parts, name)
            run_part()


if __name__ == "__main__":
    main()
