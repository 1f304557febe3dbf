"""Draw the figures of the benchmark pages in ``docs/``.

Usage: python -m benchmarks --parts cohort methods fibres --plots docs
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from nipype_sd.io import read_maps, read_surface
from nipype_sd.io.formats.tables import read_table

from .score import Scores

_DICE_TITLES = {
    "pair Dice": "Labels from one other subject",
    "vote Dice": "Vote of all the others",
}
_ATLAS_LEGENDS = {"study": "ours, to its own atlas", "fsaverage": "ours, to fsaverage"}
_T_COLOUR_LIMITS = {"curvature": 15, "depth": 30}
_T_BIN_WIDTH = 1
_ERROR_TITLES = {
    "image error": "Image error",
    "fibre error, mm": "Fibres that guide it, mm",
    "left out, mm": "Fibres left out, mm",
}


def draw_accuracy(path: Path, sweeps: dict[str, dict[float, Scores]], peer: Scores | None) -> None:
    """Draw Dice against distortion, with a curve for each atlas and a point for cat-surf.

    `sweeps` has our scores by atlas and then by smoothness. `peer` has cat-surf's, if it was run.
    """
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    panels = figure.subplots(1, len(_DICE_TITLES))
    for axes, (measure, title) in zip(panels, _DICE_TITLES.items(), strict=True):
        for atlas, sweep in sweeps.items():
            _draw_smoothness_curve(axes, sweep, measure, _ATLAS_LEGENDS[atlas])
        if peer:
            axes.plot(peer["distortion"], peer[measure], "s", label="cat-surf, to fsaverage")
        axes.set(title=title, xlabel="Areal distortion, mean |log2|", ylabel="Dice")
        axes.margins(0.1)
        _hide_top_and_right(axes)

    panels[-1].legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def _draw_smoothness_curve(
    axes: Axes, sweep: dict[float, Scores], measure: str, legend: str
) -> None:
    """Draw one kind of Dice against distortion, and mark each point with its smoothness."""
    distortions = [scores["distortion"] for scores in sweep.values()]
    dice = [scores[measure] for scores in sweep.values()]
    axes.plot(distortions, dice, "o-", label=legend)

    for smoothness, scores in sweep.items():
        point = (scores["distortion"], scores[measure])
        axes.annotate(f"{smoothness:g}", point, xytext=(3, -11), textcoords="offset points")


def draw_t_maps(path: Path, output_dirs: dict[str, Path]) -> None:
    """Draw the T maps of curvature and depth in each method's output, and their histograms."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = figure.subplots(len(_T_COLOUR_LIMITS), len(output_dirs) + 1)
    for row, (measure, limit) in zip(panels, _T_COLOUR_LIMITS.items(), strict=True):
        *map_panels, histogram_axes = row
        for axes, (method, output_dir) in zip(map_panels, output_dirs.items(), strict=True):
            colours = _draw_t_map(axes, output_dir, measure, limit)
            axes.set(title=f"{method}: T of {measure}", aspect="equal")
            axes.axis("off")
            _draw_t_histogram(histogram_axes, output_dir, measure, legend=method)

        figure.colorbar(colours, ax=map_panels[-1], shrink=0.7)
        histogram_axes.set(
            xlim=(-1.5 * limit, 1.5 * limit), xlabel=f"T of {measure}", ylabel="Share of area"
        )
        _hide_top_and_right(histogram_axes)

    panels[0, -1].legend(frameon=False, loc="upper left", handlelength=0.8, borderaxespad=0)
    figure.savefig(path, dpi=90)


def _draw_t_map(axes: Axes, output_dir: Path, measure: str, limit: float) -> ScalarMappable:
    """Draw a T map on the mean white surface, seen from the left, and return its colours."""
    surface_file = next(output_dir.glob("tpl-*/*desc-mean_white.surf.gii"))
    map_file = next(output_dir.glob(f"group/*stat-t_{measure}.shape.gii"))
    vertices, faces = read_surface(surface_file)
    t_map = read_maps(map_file)[:, 0]

    # The leftmost triangles are drawn last, so that they hide those behind them.
    x, y, z = vertices.T
    right_to_left = np.argsort(-x[faces[:, 0]])
    faces = faces[right_to_left]
    return axes.tripcolor(-y, z, faces, t_map, cmap="RdBu_r", vmin=-limit, vmax=limit)


def _draw_t_histogram(axes: Axes, output_dir: Path, measure: str, legend: str) -> None:
    """Draw the share of the cortex's area that has each value of T."""
    table = read_table(next(output_dir.glob("group/*histogram.tsv")))
    bins = [row for row in table if row["measure"] == measure]
    centres = [row["t_from"] + _T_BIN_WIDTH / 2 for row in bins]
    shares = [row["share"] for row in bins]
    axes.plot(centres, shares, label=legend)


def draw_gamma(path: Path, sweep: dict[float, Scores], tensor_errors: Scores) -> None:
    """Draw Geometric Demons' errors against gamma, beside those of scalar and tensor demons.

    `sweep` has the errors by gamma. At gamma 0 the fibres have no effect, which is scalar demons.
    """
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = figure.subplots(1, len(_ERROR_TITLES))
    for axes, (measure, title) in zip(panels, _ERROR_TITLES.items(), strict=True):
        errors = [scores[measure] for scores in sweep.values()]
        axes.plot(list(sweep), errors, "o-", label="geometric")
        axes.axhline(sweep[0][measure], color="grey", linestyle=":", label="scalar")
        axes.axhline(tensor_errors[measure], color="C1", linestyle="--", label="tensor")

        largest_error = max(*errors, tensor_errors[measure])
        axes.set(title=title, xlabel="gamma, voxels", ylim=(0, 1.15 * largest_error))
        _hide_top_and_right(axes)

    panels[0].legend(frameon=False, loc="lower left")
    figure.suptitle("A real T1; the fibres, tensors and warp are synthetic", fontsize="medium")
    figure.savefig(path, dpi=100)


def _hide_top_and_right(axes: Axes) -> None:
    """Hide the two sides of a panel's frame that have no scale."""
    axes.spines[["top", "right"]].set_visible(False)
