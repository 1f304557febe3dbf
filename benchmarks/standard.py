"""The standard spaces. Templates are taken as the product takes them, so may be fetched."""

import shutil
from importlib.util import find_spec
from pathlib import Path

from . import score
from .inputs import Inputs
from .measure import WORKERS, cost_columns, median_cost, time_command
from .printing import print_table
from .score import Brain


def run(inputs: Inputs) -> None:
    subject, output = inputs.recon_all_subject, inputs.scratch / "standard"
    (inputs.scratch / "one").mkdir()
    (inputs.scratch / "one/sub-01").symlink_to(subject)
    words = ["nipype-sd", inputs.scratch / "one", output, "participant", "--nprocs", 1]
    words += ["--measures", "thickness", "--cifti-output", "--as-msmsulc"]
    costs = []
    for _ in range(6):
        shutil.rmtree(output, ignore_errors=True)
        costs.append(time_command(*words, "--parcellations", "Desikan2006", "Destrieux2009"))
    cost = median_cost(costs[1:])
    ratio = {"CPU / the peer's pair": cost.cpu / inputs.peer_pair_cost.cpu}
    print_table(
        "Both sides to fs_LR, with CIFTI and two parcellations", [cost_columns(cost) | ratio]
    )

    rows, anat = [], output / "sub-01/anat"
    for hemi in "LR":
        brain, start = Brain(subject, f"{hemi.lower()}h"), f"{anat}/sub-01_hemi-{hemi}_"
        theirs, ours = (
            brain.surf("sphere.reg"),
            Path(f"{start}space-fsaverage_desc-demons_sphere.surf.gii"),
        )
        for tool, sphere in (("FreeSurfer", theirs), ("ours", ours)):
            fit = brain.fit(sphere, Brain(inputs.fsaverage, brain.side))
            rows.append({"side": hemi, "tool": tool, **fit, **brain.deformation(sphere)})
        labels = score.read_region_names(Path(f"{start}atlas-Desikan2006_dseg.label.gii"))
        dice = score.overlap(brain.labels("aparc"), labels, brain.areas)
        rows[-1] |= score.sphere_distance(ours, theirs) | {
            "Desikan Dice": dice[0],
            "by region": dice[1],
        }
    print_table("To fsaverage, against FreeSurfer's sphere.reg and aparc", rows)
    if find_spec("smriprep"):
        _msmsulc(inputs, anat)

    inputs.run_group("--output-spaces", "fsaverage5", "fsLR", "--no-report")
    spaces = "study", "fsaverage", "fsLR"
    print_table(
        "The cohort through its own atlas",
        [{"space": s, **inputs.score_alignment(space=s)} for s in spaces],
    )


def _msmsulc(inputs: Inputs, anat: Path) -> None:
    rows = []
    for hemi in "LR":
        brain, node = (
            Brain(inputs.recon_all_subject, f"{hemi.lower()}h"),
            inputs.scratch / f"msm{hemi}",
        )
        cost = time_command("python", WORKERS, "msmsulc", brain.folder, hemi, node)
        ours = node / "sphere.reg.surf.gii"
        app = anat / f"sub-01_hemi-{hemi}_space-fsLR_desc-msmsulc_sphere.surf.gii"
        rows.append(
            {
                "side": hemi,
                **cost_columns(cost),
                **brain.deformation(ours),
                **score.sphere_distance(ours, app),
            }
        )
    print_table(
        "The MSMSulc Interface on sMRIPrep's reference, and its distance from --as-msmsulc", rows
    )
