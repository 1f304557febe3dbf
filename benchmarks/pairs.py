"""One hemisphere to another."""

from pathlib import Path

from .inputs import Inputs
from .measure import WORKERS, Cost, cost_columns, median_cost, time_command
from .printing import print_table
from .score import Brain, Scores

_FURTHER = 20


def _register(pair: list[Path], output: Path, *options: object, **environment: str) -> Cost:
    return time_command(
        "sdtool", "register", *pair, "--hemi", "L", "-o", output, *options, **environment
    )


def _scored(pair: list[Path], sphere: Path) -> Scores:
    moving, fixed = map(Brain, pair)
    return moving.fit(sphere, fixed) | moving.deformation(sphere)


def native(inputs: Inputs) -> None:
    """A whole process, a further pair in one, and the first run ever."""
    pair, scratch, peer = inputs.pair, inputs.scratch, inputs.peer_pair_cost
    runs = {"cat-surf": (peer, scratch / "peer.sphere")}
    for label, name, options, count in (
        ("demons", "ours.sphere", [], 9),
        ("the same, to GIFTI", "a.surf.gii", [], 9),
        ("--smoothness 1.3", "stiff.sphere", ["--smoothness", 1.3], 3),
        ("dartel", "dartel.sphere", ["--method", "dartel"], 5),
        ("spectral", "spectral.sphere", ["--method", "spectral"], 3),
    ):
        costs = [_register(pair, scratch / name, *options) for _ in range(1 + count)]
        runs[label] = median_cost(costs[1:]), scratch / name  # the first may compile
    ours = scratch / "ours.sphere"
    repeat = ["python", WORKERS, "repeat", *pair, ours]
    one, many = (
        median_cost([time_command(*repeat, n) for _ in range(3)]) for n in (1, 1 + _FURTHER)
    )
    each = [(a - b) / _FURTHER for a, b in ((many.cpu, one.cpu), (many.wall, one.wall))]
    runs["each further pair in a process"] = Cost(*each, many.megabytes), ours
    runs["first run, compiling"] = (
        _register(pair, ours, NUMBA_CACHE_DIR=str(scratch / "cold")),
        ours,
    )
    rows = [
        {"run": label, **cost_columns(cost), "peer's CPU / this": round(peer.cpu / cost.cpu)}
        | _scored(pair, sphere)
        for label, (cost, sphere) in runs.items()
    ]
    print_table("One subject to another", rows)


def scaling(inputs: Inputs, *, quick: bool) -> None:
    """The same pair on meshes of 10,000 to 650,000 vertices."""
    rows, output = [], inputs.scratch / "scaled.sphere"
    for level in (5, 6, 7, 8):
        pair = [inputs.remesh(subject, level) for subject in inputs.pair]
        cost = median_cost([_register(pair, output) for _ in range(5)])
        size = {"vertices": 10 * 4**level + 2}
        rows.append({**size, "tool": "ours", **cost_columns(cost), **_scored(pair, output)})
        if not quick:
            cost = time_command("python", WORKERS, "peer", *pair, output)
            rows.append({**size, "tool": "cat-surf", **cost_columns(cost), **_scored(pair, output)})
    print_table("Growth with the mesh", rows)
