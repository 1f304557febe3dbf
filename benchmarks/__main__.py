"""Run nipype_sd and cat-surf's Spherical Demons on the same input, and print Markdown tables.

Keep the machine quiet. On two cores all parts take an hour and a half, much of it the peers'.
"""

import argparse
import compileall
import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

import numpy as np

from nipype_sd.io import read_maps

from . import flows, fsaverage, scale, spectral, starts, volume_pairs, volumes
from .measure import WORKERS, Cost, cells, median, score, show, timed

ROOT = Path(__file__).parents[1]
PARTS = (
    "pair",
    "job",
    "scaling",
    "cohort",
    "fsaverage",
    "starts",
    "methods",
    "hundreds",
    "thousands",
    "kills",
    "matching",
    "volumes",
    "fibres",
)
SPHERES = "{subject}/**/*hemi-L*_sphere.surf.gii"
LABELS = "{subject}/**/*hemi-L*desc-cv*_dseg.label.gii"
FURTHER_PAIRS = 20


class Benchmark:
    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch
        self.scorer = options.scorer or options.data.parent / "tools" / "score.py"
        self.native = [options.data / "native" / name for name in ("OAS1_0001", "OAS1_0003")]
        self.people = options.data / "cohort"

    @cached_property
    def peer_pair(self) -> Cost:
        return timed("python", WORKERS, "peer", *self.native, self.scratch / "peer.sphere")

    def register(
        self, pair: list[Path], name: str = "ours.sphere", *options: str, **environment: str
    ) -> Cost:
        output = self.scratch / name
        return timed(
            "sdtool", "register", *pair, "--hemi", "L", "-o", output, *options, **environment
        )

    def group(
        self, *options: object, fresh: bool = True, out: str = "out", **environment: str
    ) -> Cost:
        if fresh:
            shutil.rmtree(self.scratch / out, ignore_errors=True)
        words = ["nipype-sd", self.people, self.scratch / out, "group", "--hemi", "L", *options]
        return timed(*words, **environment)

    def scored(self, what: str, pattern: str) -> dict[str, float]:
        return score(self.scorer, what, self.people, self.scratch / pattern)

    def pair(self) -> None:
        """The native pair: a whole process, a further pair in one, and the first run ever."""
        self.register(self.native)
        peer, rows = self.peer_pair, []
        runs = {"cat-surf": (peer, "peer.sphere")}
        for label, name in (
            ("sdtool register", "ours.sphere"),
            ("the same, to GIFTI", "a.surf.gii"),
        ):
            runs[label] = median([self.register(self.native, name) for _ in range(9)]), name
        for method, runs_of_it in (("dartel", 5), ("spectral", 3)):
            name = f"{method}.sphere"
            self.register(self.native, name, "--method", method)  # compiles
            costs = [
                self.register(self.native, name, "--method", method) for _ in range(runs_of_it)
            ]
            runs[f"--method {method}"] = median(costs), name
        repeat = ["python", WORKERS, "repeat", *self.native, self.scratch / "ours.sphere"]
        one, many = (median([timed(*repeat, n) for _ in range(3)]) for n in (1, 1 + FURTHER_PAIRS))
        each = [(a - b) / FURTHER_PAIRS for a, b in ((many.cpu, one.cpu), (many.wall, one.wall))]
        runs["each further pair in a process"] = Cost(*each, many.megabytes), "ours.sphere"
        cold = self.register(self.native, NUMBA_CACHE_DIR=str(self.scratch / "cache"))
        runs["first run, compiling"] = cold, "ours.sphere"
        for label, (cost, name) in runs.items():
            ratio = {"peer's CPU / this": f"{peer.cpu / cost.cpu:.0f}"}
            figures = score(self.scorer, "pair", *self.native, self.scratch / name)
            rows.append({"run": label, **cells(cost), **ratio, **figures})
        show("Native pair", rows)

    def job(self) -> None:
        """The main job on the cohort: its cost, and each classifier's Dice."""
        labels, peer = ["--labels", "labels.DKT31.manual"], self.peer_pair
        self.group("--participant-label", "01", "02", *labels, "--leave-out", 1)  # compiles
        turns = [[self.group(*labels, "--nprocs", n) for n in (1, 2)] for _ in range(9)]
        with ThreadPoolExecutor(2) as pool:  # the most that this machine's two cores can give
            twins = list(pool.map(lambda n: self.group(*labels, "--nprocs", 1, out=n), "ab"))
        one, two = (median(list(costs)) for costs in zip(*turns, strict=True))
        runs = {"--nprocs 1": one, "two of those at once, each": median(twins), "--nprocs 2": two}
        runs["--nprocs 2 --no-report"] = self.group(*labels, "--nprocs", 2, "--no-report")
        self.group(*labels, "--nprocs", 2, fresh=False)
        runs["a rerun with nothing to do"] = self.group(*labels, "--nprocs", 2, fresh=False)
        cache = str(self.scratch / "job_cache")
        runs["first run, compiling"] = self.group(*labels, "--nprocs", 2, NUMBA_CACHE_DIR=cache)
        rows = [
            {
                "run": label,
                **cells(cost),
                "CPU / the peer's native pair": f"{cost.cpu / peer.cpu:.2f}",
            }
            for label, cost in runs.items()
        ]
        show("Main job", rows)
        gains = [single.wall / double.wall for single, double in turns]
        spread = {"median": np.median(gains), "least": min(gains), "most": max(gains)}
        show("Two processes over one, in speed", [{k: f"{v:.2f}" for k, v in spread.items()}])
        rows = []
        for option in (
            "--classifier vote",
            "--classifier bayes",
            "--classifier fusion",
            "--strict-cv",
            "--leave-out 1",
        ):
            self.group(*labels, *option.split(), fresh=False)
            figures = self.scored("labels", f"out/{LABELS}")
            rows.append({"option": option, **{key: figures[key] for key in ("dice", "worst_dice")}})
        show("Labels of left-out subjects", rows)

    def cohort(self) -> None:
        """Alignment of the cohort at several smoothnesses, and the peer's."""
        from .plot import draw

        sweep, rows = {}, []
        for smoothness in (0.6, 0.75, 1, 1.4, 2, 3):
            cost = self.group("--smoothness", smoothness, "--nprocs", 1)
            sweep[smoothness] = self.scored("cohort", f"out/{SPHERES}")
            rows.append({"run": f"--smoothness {smoothness}", **cells(cost), **sweep[smoothness]})
        cost = self.group("--atlas", "fsaverage", "--nprocs", 1)
        rows.append(
            {"run": "--atlas fsaverage", **cells(cost), **self.scored("cohort", f"out/{SPHERES}")}
        )
        peer = None
        if not self.options.quick:
            cost = self.peer_cohort()
            peer = self.scored("cohort", "peer/{subject}")
            rows.append({"run": "cat-surf, each to fsaverage5", **cells(cost), **peer})
        hidden = ("subjects", "worst_vote_dice")
        show("Cohort", [{k: v for k, v in row.items() if k not in hidden} for row in rows])
        if self.options.plots:
            draw(self.options.plots / "accuracy.png", sweep, peer)

    def peer_cohort(self) -> Cost:
        """Two subjects at a time. Their wall times are added, as if they had run in turn."""
        template, output = self.scratch / "fsaverage", self.scratch / "peer"
        timed("python", WORKERS, "fsaverage", template)
        output.mkdir()
        with ThreadPoolExecutor(2) as pool:
            costs = list(
                pool.map(
                    lambda s: timed("python", WORKERS, "peer", s, template, output / s.name),
                    sorted(self.people.glob("sub-*")),
                )
            )
        peak = max(cost.megabytes for cost in costs)
        return Cost(sum(cost.cpu for cost in costs), sum(cost.wall for cost in costs), peak)

    def scaling(self) -> None:
        """The native pair on meshes of 10,000 to 650,000 vertices."""
        rows = []
        for level in (5, 6, 7, 8):
            pair = [self.scratch / f"{subject.name}_{level}" for subject in self.native]
            for subject, folder in zip(self.native, pair, strict=True):
                timed("python", WORKERS, "remesh", subject, level, folder)
            runs = {"ours": median([self.register(pair) for _ in range(5)])}
            if not self.options.quick:
                runs["cat-surf"] = timed(
                    "python", WORKERS, "peer", *pair, self.scratch / "cat-surf.sphere"
                )
            for tool, cost in runs.items():
                figures = score(self.scorer, "pair", *pair, self.scratch / f"{tool}.sphere")
                rows.append({"vertices": 10 * 4**level + 2, "tool": tool, **cells(cost), **figures})
        show("Growth with the mesh", rows)

    def methods(self) -> None:
        """The three methods on the cohort, with the DARTEL poster's T maps and their histogram."""
        from .plot import draw_t_maps

        rows, folders = [], {}
        for method in ("demons", "dartel", "spectral"):
            options = ["--labels", "labels.DKT31.manual", "--nprocs", 2, "--method", method]
            cost, folders[method] = self.group(*options, out=method), self.scratch / method
            figures = self.scored("cohort", f"{method}/{SPHERES}")
            figures |= self.scored("labels", f"{method}/{LABELS}")
            shown = ("pair_dice", "vote_dice", "dice", "distortion", "folds")
            rows.append({"method": method, **cells(cost), **{key: figures[key] for key in shown}})
            for name in ("depth", "curvature"):
                values = read_maps(next(folders[method].glob(f"group/*stat-t_{name}.shape.gii")))
                rows[-1][f"median T of {name}"] = f"{np.nanmedian(abs(values)):.2f}"
        show("Methods", rows)
        if self.options.plots:
            draw_t_maps(self.options.plots / "t_maps.png", folders)
        flows.run(self.native)

    def fsaverage(self) -> None:
        fsaverage.run(self.options.data / "freesurfer8" / "OASIS_0001", self.scratch)

    def starts(self) -> None:
        self.group("--no-report")
        starts.run(self.options.data, self.scratch / "out")

    def matching(self) -> None:
        spectral.run(self.options.data)

    def volumes(self) -> None:
        volume_pairs.everything(self.options.data, self.scratch, quick=self.options.quick)

    def fibres(self) -> None:
        volumes.experiments(
            self.options.data, self.options.plots and self.options.plots / "gamma.png"
        )

    def hundreds(self) -> None:
        scale.warped(self.people, self.scratch)

    def thousands(self) -> None:
        scale.synthetic(self.scratch)

    def kills(self) -> None:
        scale.kills(ROOT / "bids_examples" / "freesurfer", self.scratch)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    data = os.environ.get("NIPYPE_SD_TEST_DATA", ROOT.parent / "shared" / "data")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--data", type=Path, default=data, help="has native/ and cohort/")
    parser.add_argument("--scorer", type=Path, help="default: tools/score.py beside the data")
    parser.add_argument("--plots", type=Path, help="a folder to draw the figures in")
    parser.add_argument("--quick", action="store_true", help="run the peer on the native pair only")
    options = parser.parse_args()
    if not (options.data / "native").is_dir():
        parser.error(f"{options.data} has no native/. Give --data or set NIPYPE_SD_TEST_DATA.")
    compileall.compile_dir(ROOT / "nipype_sd", quiet=1)  # as pip does, but not for a checkout
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(options, Path(scratch))
        for part in options.parts:
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
