"""Making spheres, against FreeSurfer's and cat-surf's."""

import shutil

import nibabel as nib
import numpy as np

from . import score
from .inputs import Inputs
from .measure import WORKERS, cost_columns, median_cost, time_command
from .printing import print_table
from .score import Brain


def run(inputs: Inputs, *, quick: bool) -> None:
    rows, output, sulc = [], inputs.scratch / "made.sphere", inputs.scratch / "made.sulc"
    for brain in (
        Brain(inputs.recon_all_subject),
        Brain(inputs.recon_all_subject, "rh"),
        *map(Brain, inputs.pair),
    ):
        white, name = brain.surf("white"), {"surface": f"{brain.folder.name} {brain.side}"}
        rows.append(
            {**name, "tool": "FreeSurfer", **brain.deformation(brain.surf("sphere"), white)}
        )
        time_command("sdtool", "sphere", white, "-o", output, "--sulc", sulc)
        fit = np.corrcoef(nib.freesurfer.read_morph_data(sulc), brain.values("sulc"))[0, 1]
        ours = median_cost(
            [time_command("sdtool", "sphere", white, "-o", output) for _ in range(5)]
        )
        rows.append(
            {
                **name,
                "tool": "ours",
                **brain.deformation(output, white),
                **cost_columns(ours),
                "r sulc": fit,
            }
        )
        if not quick:
            peer = time_command("python", WORKERS, "peer_sphere", white, output)
            ratio = {"its CPU / ours": round(peer.cpu / ours.cpu)}
            rows.append(
                {
                    **name,
                    "tool": "cat-surf",
                    **brain.deformation(output, white),
                    **cost_columns(peer),
                    **ratio,
                }
            )
    print_table("Spheres, against the white surface", rows)

    rows = []
    for level in (6, 7, 8):
        white = inputs.remesh(inputs.recon_all_subject, level) / "surf/lh.white"
        cost = median_cost(
            [time_command("sdtool", "sphere", white, "-o", output) for _ in range(3)]
        )
        rows.append({"vertices": 10 * 4**level + 2, **cost_columns(cost)})
    print_table("Growth with the mesh", rows)
    _from_white(inputs)


def _from_white(inputs: Inputs) -> None:
    folder, rows = inputs.scratch / "bare", []
    (folder / "surf").mkdir(parents=True)
    for side in ("lh", "rh"):
        shutil.copy(Brain(inputs.recon_all_subject, side).surf("white"), folder / "surf")
    cost = time_command("sdtool", "complete", folder)
    for side in ("lh", "rh"):
        spheres = (
            Brain(each, side).surf("sphere.reg") for each in (folder, inputs.recon_all_subject)
        )
        rows.append({"side": side, **score.sphere_distance(*spheres), **cost_columns(cost)})
    print_table("sdtool complete, both sides at once, against FreeSurfer's sphere.reg", rows)

    for brain in inputs.brains:
        (surf := inputs.scratch / "whites" / brain.folder.name / "surf").mkdir(parents=True)
        shutil.copy(brain.surf("white"), surf)
    rows = []
    for target in ("study", "fsaverage"):
        words = [
            inputs.scratch / "whites",
            inputs.scratch / f"whites_{target}",
            "group",
            "--nprocs",
            1,
        ]
        cost = time_command("nipype-sd", *words, *["--atlas", target] * (target != "study"))
        rows.append(
            {
                "target": target,
                **cost_columns(cost),
                **inputs.score_alignment(f"whites_{target}", target),
            }
        )
    print_table("The cohort from its white surfaces alone", rows)
