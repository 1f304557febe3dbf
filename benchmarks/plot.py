"""The figures in the manual."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nipype_sd.io import read_maps, read_surface
from nipype_sd.io.formats.tables import read_table

Scores = dict[str, float]


def draw_accuracy(path: Path, sweeps: dict[str, dict[float, Scores]], peer: Scores | None) -> None:
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    titles = {"pair Dice": "Labels from one other subject", "vote Dice": "Vote of all the others"}
    targets = {"study": "ours, to its own atlas", "fsaverage": "ours, to fsaverage"}
    for axes, (measure, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for target, sweep in sweeps.items():
            points = [(scores["distortion"], scores[measure]) for scores in sweep.values()]
            axes.plot(*zip(*points, strict=True), "o-", label=targets[target])
            for smoothness, point in zip(sweep, points, strict=True):
                axes.annotate(f"{smoothness:g}", point, xytext=(3, -11), textcoords="offset points")
        if peer:
            axes.plot(peer["distortion"], peer[measure], "s", label="cat-surf, to fsaverage")
        axes.set(title=title, xlabel="Areal distortion, mean |log2|", ylabel="Dice")
        axes.margins(0.1)
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def draw_t_maps(path: Path, folders: dict[str, Path]) -> None:
    """From each method's output folder, T of curvature and depth, and their histograms."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    grid = figure.subplots(2, len(folders) + 1)
    for row, name in zip(grid, ("curvature", "depth"), strict=True):
        limit = {"curvature": 15, "depth": 30}[name]
        for axes, (method, folder) in zip(row, folders.items(), strict=False):
            points, faces = read_surface(next(folder.glob("tpl-*/*desc-mean_white.surf.gii")))
            t = read_maps(next(folder.glob(f"group/*stat-t_{name}.shape.gii")))[:, 0]
            faces = faces[np.argsort(-points[faces[:, 0], 0])]  # the nearest last
            image = axes.tripcolor(
                -points[:, 1], points[:, 2], faces, t, cmap="RdBu_r", vmin=-limit, vmax=limit
            )
            axes.set(title=f"{method}: T of {name}", aspect="equal")
            axes.axis("off")
            bins = [
                r
                for r in read_table(next(folder.glob("group/*histogram.tsv")))
                if r["measure"] == name
            ]
            row[-1].plot(
                [r["t_from"] + 0.5 for r in bins], [r["share"] for r in bins], label=method
            )
        figure.colorbar(image, ax=row[-2], shrink=0.7)
        row[-1].set(xlim=(-1.5 * limit, 1.5 * limit), xlabel=f"T of {name}", ylabel="Share of area")
        row[-1].spines[["top", "right"]].set_visible(False)
    grid[0, -1].legend(frameon=False, loc="upper left", handlelength=0.8, borderaxespad=0)
    figure.savefig(path, dpi=90)


def draw_gamma(path: Path, sweep: dict[float, Scores], tensor: Scores) -> None:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    titles = {
        "image error": "Image error",
        "fibre error, mm": "Fibres that guide it, mm",
        "left out, mm": "Fibres left out, mm",
    }
    for axes, (key, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        axes.plot(list(sweep), [row[key] for row in sweep.values()], "o-", label="geometric")
        axes.axhline(sweep[0][key], color="grey", linestyle=":", label="scalar")
        axes.axhline(tensor[key], color="C1", linestyle="--", label="tensor")
        axes.set(
            title=title,
            xlabel="gamma, voxels",
            ylim=(0, 1.15 * max(r[key] for r in (*sweep.values(), tensor))),
        )
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False, loc="lower left")
    figure.suptitle("A real T1; the fibres, tensors and warp are synthetic", fontsize="medium")
    figure.savefig(path, dpi=100)
