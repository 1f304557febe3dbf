"""Accuracy against distortion."""

from pathlib import Path

from matplotlib.figure import Figure

Scores = dict[str, float]


def draw(path: Path, sweep: dict[float, Scores], peer: Scores | None) -> None:
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    titles = {"pair_dice": "Labels from one other subject", "vote_dice": "Vote of all the others"}
    for axes, (measure, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        points = [(scores["distortion"], scores[measure]) for scores in sweep.values()]
        axes.plot(*zip(*points, strict=True), "o-", label="nipype_sd, by --smoothness")
        for smoothness, point in zip(sweep, points, strict=True):
            axes.annotate(f"{smoothness:g}", point, xytext=(3, -11), textcoords="offset points")
        if peer:
            axes.plot(peer["distortion"], peer[measure], "s", label="cat-surf, to fsaverage5")
        axes.set(title=title, xlabel="Areal distortion, mean |log2|", ylabel="Dice")
        axes.margins(0.1)
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)
