"""The standard spaces. Templates are taken as the product takes them, so may be fetched."""

import shutil
from importlib.util import find_spec
from pathlib import Path

from . import score
from .inputs import Inputs
from .measure import WORKERS, cells, median, timed
from .printing import show
from .score import Brain


def run(inputs: Inputs) -> None:
    subject, output = inputs.finished, inputs.scratch / "standard"
    (inputs.scratch / "one").mkdir()
    (inputs.scratch / "one/sub-01").symlink_to(subject)
    words = ["nipype-sd", inputs.scratch / "one", output, "participant", "--nprocs", 1]
    words += ["--measures", "thickness", "--cifti-output", "--as-msmsulc"]
    costs = []
    for _ in range(6):
        shutil.rmtree(output, ignore_errors=True)
        costs.append(timed(*words, "--parcellations", "Desikan2006", "Destrieux2009"))
    cost = median(costs[1:])
    ratio = {"CPU / the peer's pair": cost.cpu / inputs.peer_pair.cpu}
    show("Both sides to fs_LR, with CIFTI and two parcellations", [cells(cost) | ratio])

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
        labels = score.names(Path(f"{start}atlas-Desikan2006_dseg.label.gii"))
        dice = score.overlap(brain.labels("aparc"), labels, brain.areas)
        rows[-1] |= score.apart(ours, theirs) | {"Desikan Dice": dice[0], "by region": dice[1]}
    show("To fsaverage, against FreeSurfer's sphere.reg and aparc", rows)
    if find_spec("smriprep"):
        _msmsulc(inputs, anat)

    inputs.group("--output-spaces", "fsaverage5", "fsLR", "--no-report")
    spaces = "study", "fsaverage", "fsLR"
    show(
        "The cohort through its own atlas",
        [{"space": s, **inputs.aligned(space=s)} for s in spaces],
    )


def _msmsulc(inputs: Inputs, anat: Path) -> None:
    rows = []
    for hemi in "LR":
        brain, node = Brain(inputs.finished, f"{hemi.lower()}h"), inputs.scratch / f"msm{hemi}"
        cost = timed("python", WORKERS, "msmsulc", brain.folder, hemi, node)
        ours = node / "sphere.reg.surf.gii"
        app = anat / f"sub-01_hemi-{hemi}_space-fsLR_desc-msmsulc_sphere.surf.gii"
        rows.append(
            {"side": hemi, **cells(cost), **brain.deformation(ours), **score.apart(ours, app)}
        )
    show("The MSMSulc Interface on sMRIPrep's reference, and its distance from --as-msmsulc", rows)
