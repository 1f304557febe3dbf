"""Measure the alignment, predicted labels and cost of the group level on a labelled cohort.

Alignment and predictions are scored against the subjects' own labels, and compared with cat-surf's
Spherical Demons. The *main job* builds an atlas, cross-validates the labels and writes a report.

Usage: python -m benchmarks --parts job script cohort methods
"""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np

from .inputs import Inputs, atlas_options
from .measure import WORKERS, Cost, cost_columns, median_cost, time_command
from .printing import Row, print_table
from .score import Scores

_EXAMPLE_SCRIPT = Path(__file__).parents[1] / "workflows" / "after_your_own_nodes.py"
_REPEATS = 5
_SMOOTHNESSES = (0.75, 1, 1.4, 2)
_PEER_PROCESSES = 2
_LABELLING_OPTIONS = (
    "--classifier vote",
    "--classifier bayes",
    "--classifier fusion",
    "--strict-cv",
    "--leave-out 1",
)


def time_main_job(inputs: Inputs) -> None:
    """Print the main job's cost on one and two processes, when rerun, and when compiling."""
    options = inputs.cross_validation_options
    peer_cost = inputs.peer_pair_cost
    inputs.run_group(*options)  # This run compiles the kernels, so its cost is not kept.

    # The two settings take turns, so that a change in the machine's load affects both.
    serial_costs = []
    parallel_costs = []
    speedups = []
    for _ in range(_REPEATS):
        serial = inputs.run_group(*options, "--nprocs", 1)
        parallel = inputs.run_group(*options, "--nprocs", 2)
        serial_costs.append(serial)
        parallel_costs.append(parallel)
        speedups.append(serial.wall / parallel.wall)

    rerun_cost = inputs.run_group(*options, "--nprocs", 2, fresh=False)
    empty_cache = str(inputs.scratch / "job_cache")
    compiling_cost = inputs.run_group(*options, "--nprocs", 2, NUMBA_CACHE_DIR=empty_cache)

    costs = {
        "--nprocs 1": median_cost(serial_costs),
        "--nprocs 2": median_cost(parallel_costs),
        "a rerun with nothing to do": rerun_cost,
        "first run, compiling": compiling_cost,
    }
    rows = []
    for run, cost in costs.items():
        cpu_ratio = cost.cpu / peer_cost.cpu
        rows.append({"run": run, **cost_columns(cost), "CPU / the peer's pair": cpu_ratio})
    print_table("Main job", rows)
    _print_ratios("Two processes over one, in speed", speedups)


def compare_classifiers(inputs: Inputs) -> None:
    """Print the Dice of each classifier and kind of cross-validation.

    The runs reuse the registrations that `time_main_job` left in the output folder.
    """
    rows = []
    for option in _LABELLING_OPTIONS:
        inputs.run_group(*inputs.cross_validation_options, *option.split(), fresh=False)
        rows.append({"option": option, **inputs.score_labels()})
    print_table("Labels of left-out subjects", rows)


def time_example_script(inputs: Inputs) -> None:
    """Print the wall time of ``after_your_own_nodes.py`` over that of ``nipype-sd``."""
    subjects = [brain.folder.name for brain in inputs.brains]
    output_dir = inputs.scratch / "wf"
    n_left_out = len(subjects) // 2  # The script leaves out this many.

    ratios = []
    for _ in range(_REPEATS):
        command_cost = inputs.run_group("--labels", inputs.labels, "--leave-out", n_left_out)
        script_cost = time_command(
            "python", _EXAMPLE_SCRIPT, inputs.cohort, inputs.labels, output_dir, *subjects
        )
        ratios.append(script_cost.wall / command_cost.wall)
        shutil.rmtree(output_dir)
    _print_ratios("A script's wall time over the command's", ratios)


def _print_ratios(title: str, ratios: list[float]) -> None:
    """Print the median and the range of some ratios."""
    print_table(title, [{"median": np.median(ratios), "least": min(ratios), "most": max(ratios)}])


def sweep_smoothness(inputs: Inputs, plots_dir: Path | None, *, quick: bool) -> None:
    """Print the alignment to the study's atlas and to fsaverage, at several smoothnesses.

    Unless `quick` is true, the last row is cat-surf's alignment to fsaverage.
    """
    rows = []
    sweeps: dict[str, dict[float, Scores]] = {}
    for atlas in ("study", "fsaverage"):
        sweeps[atlas] = {}
        for smoothness in _SMOOTHNESSES:
            options = ["--smoothness", smoothness, *atlas_options(atlas)]
            cost = inputs.run_group(*options, "--nprocs", 1, "--no-report")
            scores = inputs.score_alignment(space=atlas)
            sweeps[atlas][smoothness] = scores
            tool = f"ours, {smoothness:g}"
            rows.append({"tool": tool, "target": atlas, **cost_columns(cost), **scores})

    peer_scores = None
    if not quick:
        cost, spheres = _register_with_peer(inputs)
        peer_scores = inputs.score_spheres(spheres)
        rows.append(
            {"tool": "cat-surf", "target": "fsaverage", **cost_columns(cost), **peer_scores}
        )
    print_table("Cohort", rows)

    if plots_dir:
        from .plot import draw_accuracy  # Only the figures need Matplotlib.

        draw_accuracy(plots_dir / "accuracy.png", sweeps, peer_scores)


def _register_with_peer(inputs: Inputs) -> tuple[Cost, list[Path]]:
    """Register the cohort to fsaverage with cat-surf, and return the cost and the spheres.

    Subjects run side by side, but their wall times are added as if they had run in turn.
    """
    fsaverage = inputs.fsaverage
    subjects = [brain.folder for brain in inputs.brains]
    spheres = [inputs.scratch / f"{subject.name}.sphere" for subject in subjects]

    def register(subject: Path, sphere: Path) -> Cost:
        return time_command("python", WORKERS, "peer", subject, fsaverage, sphere)

    with ThreadPoolExecutor(_PEER_PROCESSES) as pool:
        costs = list(pool.map(register, subjects, spheres))

    total_cost = Cost(
        cpu=sum(cost.cpu for cost in costs),
        wall=sum(cost.wall for cost in costs),
        megabytes=max(cost.megabytes for cost in costs),
    )
    return total_cost, spheres


def compare_methods(inputs: Inputs, plots_dir: Path | None) -> None:
    """Print the main job's cost and scores with each registration method.

    As on the DARTEL poster, methods are also compared by their T maps. T is the group's mean
    folding over its standard error, so better alignment makes it larger.
    """
    rows = []
    output_dirs = {}
    for method in ("demons", "dartel", "spectral"):
        options = [*inputs.cross_validation_options, "--nprocs", 2, "--method", method]
        cost = inputs.run_group(*options, output_name=method)
        output_dirs[method] = inputs.scratch / method

        row: Row = {"method": method, **cost_columns(cost)}
        row.update(inputs.score_alignment(method))
        row.update(inputs.score_labels(method))
        for measure in ("depth", "curvature"):
            median_t = _median_absolute_t(output_dirs[method], measure)
            row[f"median size of T, {measure}"] = f"{median_t:.2f}"
        rows.append(row)
    print_table("Methods, each to its own atlas", rows)

    if plots_dir:
        from .plot import draw_t_maps  # Only the figures need Matplotlib.

        draw_t_maps(plots_dir / "t_maps.png", output_dirs)


def _median_absolute_t(output_dir: Path, measure: str) -> float:
    """Return the median absolute value of a run's T map of depth or curvature."""
    path = next(output_dir.glob(f"group/*stat-t_{measure}.shape.gii"))
    t_map = nib.GiftiImage.from_filename(path).agg_data()
    return float(np.nanmedian(np.abs(t_map)))
