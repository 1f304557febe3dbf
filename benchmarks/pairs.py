"""Measure the cost and accuracy of registering one hemisphere to another, against cat-surf.

Accuracy is the correlation of the two hemispheres' folding, beside the sphere's distortion.

Usage: python -m benchmarks --parts pair scaling
"""

from pathlib import Path

from .inputs import Inputs, count_icosphere_vertices
from .measure import WORKERS, Cost, cost_columns, time_command, time_repeatedly
from .printing import Row, print_table
from .score import Brain, Scores

_DEFAULT_OUTPUT = "ours.sphere"

# Each run has a label, an output file, options, and a number of timed repeats.
_RUNS: tuple[tuple[str, str, list[object], int], ...] = (
    ("demons", _DEFAULT_OUTPUT, [], 9),
    ("the same, to GIFTI", "a.surf.gii", [], 9),
    ("--smoothness 1.3", "stiff.sphere", ["--smoothness", 1.3], 3),
    ("dartel", "dartel.sphere", ["--method", "dartel"], 5),
    ("spectral", "spectral.sphere", ["--method", "spectral"], 3),
)
_FURTHER_PAIRS = 20
_ICOSPHERE_LEVELS = (5, 6, 7, 8)  # from 10,242 to 655,362 vertices


def compare_methods(inputs: Inputs) -> None:
    """Print the cost and scores of cat-surf and of each of our methods, as whole processes.

    Two more rows give the cost of a further pair in a running process, and of the first run ever.
    """
    pair = inputs.pair
    peer_cost = inputs.peer_pair_cost

    def make_row(label: str, cost: Cost, sphere: Path) -> Row:
        return {
            "run": label,
            **cost_columns(cost),
            "peer's CPU / this": round(peer_cost.cpu / cost.cpu),
            **_score_pair(pair, sphere),
        }

    rows = [make_row("cat-surf", peer_cost, inputs.peer_pair_sphere)]
    for label, file_name, options, repeats in _RUNS:
        sphere = inputs.scratch / file_name
        command = [*_register_command(pair, sphere), *options]
        time_command(*command)  # This run may compile kernels, so its cost is not kept.
        cost = time_repeatedly(*command, repeats=repeats)
        rows.append(make_row(label, cost, sphere))

    sphere = inputs.scratch / _DEFAULT_OUTPUT
    cost = _time_further_pair(pair, sphere)
    rows.append(make_row("each further pair in a process", cost, sphere))

    empty_cache = str(inputs.scratch / "cold")
    cost = time_command(*_register_command(pair, sphere), NUMBA_CACHE_DIR=empty_cache)
    rows.append(make_row("first run, compiling", cost, sphere))
    print_table("One subject to another", rows)


def compare_mesh_sizes(inputs: Inputs, *, quick: bool) -> None:
    """Print the pair's cost and scores on ever finer meshes, with cat-surf's unless `quick`."""
    sphere = inputs.scratch / "scaled.sphere"
    rows = []
    for level in _ICOSPHERE_LEVELS:
        pair = [inputs.remesh(subject, level) for subject in inputs.pair]
        n_vertices = count_icosphere_vertices(level)

        cost = time_repeatedly(*_register_command(pair, sphere), repeats=5)
        scores = _score_pair(pair, sphere)
        rows.append({"vertices": n_vertices, "tool": "ours", **cost_columns(cost), **scores})

        if not quick:
            cost = time_command("python", WORKERS, "peer", *pair, sphere)
            scores = _score_pair(pair, sphere)
            rows.append(
                {"vertices": n_vertices, "tool": "cat-surf", **cost_columns(cost), **scores}
            )
    print_table("Growth with the mesh", rows)


def _register_command(pair: list[Path], sphere: Path) -> list[object]:
    """Return the command that registers a pair's left hemispheres, and writes `sphere`."""
    return ["sdtool", "register", *pair, "--hemi", "L", "-o", sphere]


def _time_further_pair(pair: list[Path], sphere: Path) -> Cost:
    """Return the cost of one more registration in a process that has already done one."""
    command = ["python", WORKERS, "repeat", *pair, sphere]
    one_pair = time_repeatedly(*command, 1, repeats=3)
    many_pairs = time_repeatedly(*command, 1 + _FURTHER_PAIRS, repeats=3)
    return Cost(
        cpu=(many_pairs.cpu - one_pair.cpu) / _FURTHER_PAIRS,
        wall=(many_pairs.wall - one_pair.wall) / _FURTHER_PAIRS,
        megabytes=many_pairs.megabytes,
    )


def _score_pair(pair: list[Path], sphere: Path) -> Scores:
    """Return the correlation of folding, and the distortion, of a pair's registered sphere."""
    moving, fixed = (Brain(folder) for folder in pair)
    return moving.fit(sphere, fixed) | moving.deformation(sphere)
