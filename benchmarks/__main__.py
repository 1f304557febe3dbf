"""Run nipype_sd and its peers on the same input, and print Markdown tables.

Keep the machine quiet. On two cores all parts take some hours, much of it the peers'.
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
    pairs,
    scale,
    spectral,
    spheres,
    standard,
    starts,
    volume_pairs,
    volumes,
)
from .inputs import Inputs

ROOT = Path(__file__).parents[1]


class Parts:
    """Each public method is one."""

    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self._inputs = Inputs(options.data.absolute(), options.labels, scratch)
        self._data, self._scratch = options.data, scratch
        self._plots, self._quick = options.plots, options.quick

    def pair(self) -> None:
        pairs.native(self._inputs)

    def scaling(self) -> None:
        pairs.scaling(self._inputs, quick=self._quick)

    def job(self) -> None:
        cohorts.job(self._inputs)

    def script(self) -> None:
        cohorts.script(self._inputs)

    def cohort(self) -> None:
        cohorts.alignment(self._inputs, self._plots, quick=self._quick)

    def methods(self) -> None:
        cohorts.methods(self._inputs, self._plots)
        flows.run(self._inputs.pair)

    def standard(self) -> None:
        standard.run(self._inputs)

    def spheres(self) -> None:
        spheres.run(self._inputs, quick=self._quick)

    def starts(self) -> None:
        self._inputs.run_group("--no-report")
        starts.run(self._data, self._inputs.cohort, self._scratch / "out")

    def matching(self) -> None:
        spectral.run(self._inputs.pair, self._inputs.cohort)

    def volumes(self) -> None:
        volume_pairs.everything(self._data, self._scratch, quick=self._quick)

    def fibres(self) -> None:
        volumes.experiments(self._data, self._plots and self._plots / "gamma.png")

    def glm(self) -> None:
        study = self._inputs.resample_folding("study")
        glm.agreement(study)
        glm.speed(study)
        glm.scale(study, self._scratch)

    def nulls(self) -> None:
        glm_nulls.run(self._inputs.resample_folding("fsaverage"))

    def power(self) -> None:
        runs = map(self._inputs.resample_folding, ("study", "fsaverage"))
        glm_power.run(self._inputs.cohort, self._inputs.labels, *runs)

    def hundreds(self) -> None:
        scale.warped(self._inputs.cohort, self._inputs.labels, self._scratch)

    def thousands(self) -> None:
        scale.synthetic(self._scratch)

    def kills(self) -> None:
        scale.kills(ROOT / "bids_examples" / "freesurfer", self._scratch)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parts = [name for name in vars(Parts) if not name.startswith("_")]
    add = parser.add_argument
    add("--parts", nargs="+", choices=parts, default=parts)
    add(
        "--data",
        type=Path,
        default=os.environ.get("NIPYPE_SD_TEST_DATA", ROOT.parent / "shared" / "data"),
        help="a FreeSurfer subjects folder, or one with cohort/, native/, freesurfer8/, volumes/",
    )
    add("--labels", help="the subjects' label/lh.NAME.annot (default: aparc)")
    add("--plots", type=Path, help="a folder to draw the figures in")
    add("--quick", action="store_true", help="leave out most of the peers' runs")
    options = parser.parse_args()
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder. Give --data or set NIPYPE_SD_TEST_DATA.")
    compileall.compile_dir(ROOT / "nipype_sd", quiet=1)  # as pip does, but not for a checkout
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks = Parts(options, Path(scratch))
        for part in options.parts:
            getattr(benchmarks, part)()


if __name__ == "__main__":
    main()
