"""A labelled cohort: its alignment, its labels, and what they cost."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np

from .inputs import Inputs
from .measure import WORKERS, Cost, cost_columns, median_cost, time_command
from .printing import print_table

_SCRIPT = Path(__file__).parents[1] / "workflows" / "after_your_own_nodes.py"


def job(inputs: Inputs) -> None:
    """The main job: its cost, and each classifier's Dice."""
    labels, peer, group = inputs.cross_validation_options, inputs.peer_pair_cost, inputs.run_group
    group(*labels)  # compiles
    turns = [[group(*labels, "--nprocs", n) for n in (1, 2)] for _ in range(5)]
    one, two = (median_cost(list(costs)) for costs in zip(*turns, strict=True))
    runs = {"--nprocs 1": one, "--nprocs 2": two}
    runs["a rerun with nothing to do"] = group(*labels, "--nprocs", 2, fresh=False)
    cache = str(inputs.scratch / "job_cache")
    runs["first run, compiling"] = group(*labels, "--nprocs", 2, NUMBA_CACHE_DIR=cache)
    rows = [
        {"run": label, **cost_columns(cost), "CPU / the peer's pair": cost.cpu / peer.cpu}
        for label, cost in runs.items()
    ]
    print_table("Main job", rows)
    _spread("Two processes over one, in speed", [a.wall / b.wall for a, b in turns])
    rows = []
    for option in (
        *(f"--classifier {c}" for c in ("vote", "bayes", "fusion")),
        "--strict-cv",
        "--leave-out 1",
    ):
        group(*labels, *option.split(), fresh=False)
        rows.append({"option": option, **inputs.score_labels()})
    print_table("Labels of left-out subjects", rows)


def script(inputs: Inputs) -> None:
    """The example workflow that is fed by an earlier node, against the command."""
    subjects, output, ratios = [b.folder.name for b in inputs.brains], inputs.scratch / "wf", []
    for _ in range(5):
        command = inputs.run_group("--labels", inputs.labels, "--leave-out", len(subjects) // 2)
        ratios.append(
            time_command("python", _SCRIPT, inputs.cohort, inputs.labels, output, *subjects).wall
            / command.wall
        )
        shutil.rmtree(output)
    _spread("A script's wall time over the command's", ratios)


def _spread(title: str, ratios: list[float]) -> None:
    print_table(title, [{"median": np.median(ratios), "least": min(ratios), "most": max(ratios)}])


def alignment(inputs: Inputs, plots: Path | None, *, quick: bool) -> None:
    """To its own atlas and to fsaverage at several smoothnesses, and the peer to fsaverage."""
    sweeps, rows = {"study": {}, "fsaverage": {}}, []
    for target, sweep in sweeps.items():
        for smoothness in (0.75, 1, 1.4, 2):
            options = ["--smoothness", smoothness, *["--atlas", target] * (target != "study")]
            cost = inputs.run_group(*options, "--nprocs", 1, "--no-report")
            sweep[smoothness] = inputs.score_alignment(space=target)
            rows.append(
                {
                    "tool": f"ours, {smoothness:g}",
                    "target": target,
                    **cost_columns(cost),
                    **sweep[smoothness],
                }
            )
    peer = None
    if not quick:
        cost, spheres = _peer(inputs)
        peer = inputs.score_spheres(spheres)
        rows.append({"tool": "cat-surf", "target": "fsaverage", **cost_columns(cost), **peer})
    print_table("Cohort", rows)
    if plots:
        from .plot import draw_accuracy

        draw_accuracy(plots / "accuracy.png", sweeps, peer)


def _peer(inputs: Inputs) -> tuple[Cost, list[Path]]:
    """Two subjects at a time. Their wall times are added, as if they had run in turn."""
    spheres = {b.folder: inputs.scratch / f"{b.folder.name}.sphere" for b in inputs.brains}
    words = [("python", WORKERS, "peer", s, inputs.fsaverage, out) for s, out in spheres.items()]
    with ThreadPoolExecutor(2) as pool:
        costs = list(pool.map(lambda each: time_command(*each), words))
    total = Cost(
        sum(c.cpu for c in costs), sum(c.wall for c in costs), max(c.megabytes for c in costs)
    )
    return total, list(spheres.values())


def methods(inputs: Inputs, plots: Path | None) -> None:
    """The three methods, with the DARTEL poster's T maps and their histogram."""
    rows, folders = [], {}
    for method in ("demons", "dartel", "spectral"):
        cost = inputs.run_group(
            *inputs.cross_validation_options, "--nprocs", 2, "--method", method, out=method
        )
        folders[method] = inputs.scratch / method
        rows.append(
            {
                "method": method,
                **cost_columns(cost),
                **inputs.score_alignment(method),
                **inputs.score_labels(method),
            }
        )
        for name in ("depth", "curvature"):
            t = nib.load(next(folders[method].glob(f"group/*stat-t_{name}.shape.gii"))).agg_data()
            rows[-1][f"median size of T, {name}"] = f"{np.nanmedian(abs(t)):.2f}"
    print_table("Methods, each to its own atlas", rows)
    if plots:
        from .plot import draw_t_maps

        draw_t_maps(plots / "t_maps.png", folders)
