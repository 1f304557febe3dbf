"""Measure registration to fsaverage and fs_LR, against FreeSurfer's sphere.reg and aparc.

Templates are found as ``nipype-sd`` always finds them, so they may be downloaded. If sMRIPrep is
installed, the MSMSulc Interface is also run on sMRIPrep's reference.

Usage: python -m benchmarks --parts standard
"""

import shutil
from importlib.util import find_spec
from pathlib import Path

from . import score
from .inputs import Inputs
from .measure import WORKERS, cost_columns, median_cost, time_command
from .printing import Row, print_table
from .score import Brain

_SUBJECT = "sub-01"
_SIDE_OF_HEMI = {"L": "lh", "R": "rh"}
_REPEATS = 5


def run(inputs: Inputs) -> None:
    """Print all tables about the standard spaces."""
    output_dir = inputs.scratch / "standard"
    _time_participant(inputs, output_dir)
    _compare_with_freesurfer(inputs, output_dir)
    if find_spec("smriprep"):
        _compare_msmsulc(inputs, output_dir)
    _compare_cohort_spaces(inputs)


def _time_participant(inputs: Inputs, output_dir: Path) -> None:
    """Print the cost of taking one subject to fs_LR, and leave the results in `output_dir`."""
    subjects_dir = inputs.scratch / "one"
    subjects_dir.mkdir()
    (subjects_dir / _SUBJECT).symlink_to(inputs.recon_all_subject)

    command = ["nipype-sd", subjects_dir, output_dir, "participant", "--nprocs", 1]
    command += ["--measures", "thickness", "--cifti-output", "--as-msmsulc"]
    command += ["--parcellations", "Desikan2006", "Destrieux2009"]
    costs = []
    for _ in range(1 + _REPEATS):
        shutil.rmtree(output_dir, ignore_errors=True)
        costs.append(time_command(*command))
    cost = median_cost(costs[1:])  # The first run may compile kernels and download templates.

    row = cost_columns(cost)
    row["CPU / the peer's pair"] = cost.cpu / inputs.peer_pair_cost.cpu
    print_table("Both sides to fs_LR, with CIFTI and two parcellations", [row])


def _compare_with_freesurfer(inputs: Inputs, output_dir: Path) -> None:
    """Print the scores of FreeSurfer's registration to fsaverage and ours, and their agreement."""
    rows = []
    for hemi, side in _SIDE_OF_HEMI.items():
        brain = Brain(inputs.recon_all_subject, side)
        fsaverage = Brain(inputs.fsaverage, side)
        freesurfer_sphere = brain.surf("sphere.reg")
        our_sphere = _output_file(output_dir, hemi, "space-fsaverage_desc-demons_sphere.surf.gii")
        our_label_file = _output_file(output_dir, hemi, "atlas-Desikan2006_dseg.label.gii")

        our_labels = score.read_region_names(our_label_file)
        overall_dice, regional_dice = score.overlap(brain.labels("aparc"), our_labels, brain.areas)

        freesurfer_row: Row = {
            "side": hemi,
            "tool": "FreeSurfer",
            **brain.fit(freesurfer_sphere, fsaverage),
            **brain.deformation(freesurfer_sphere),
        }
        our_row: Row = {
            "side": hemi,
            "tool": "ours",
            **brain.fit(our_sphere, fsaverage),
            **brain.deformation(our_sphere),
            **score.sphere_distance(our_sphere, freesurfer_sphere),
            "Desikan Dice": overall_dice,
            "by region": regional_dice,
        }
        rows += [freesurfer_row, our_row]
    print_table("To fsaverage, against FreeSurfer's sphere.reg and aparc", rows)


def _compare_msmsulc(inputs: Inputs, output_dir: Path) -> None:
    """Print how far the MSMSulc Interface's spheres lie from those of ``--as-msmsulc``."""
    rows = []
    for hemi, side in _SIDE_OF_HEMI.items():
        brain = Brain(inputs.recon_all_subject, side)
        interface_dir = inputs.scratch / f"msm{hemi}"
        cost = time_command("python", WORKERS, "msmsulc", brain.folder, hemi, interface_dir)

        interface_sphere = interface_dir / "sphere.reg.surf.gii"
        command_sphere = _output_file(output_dir, hemi, "space-fsLR_desc-msmsulc_sphere.surf.gii")
        distortion = brain.deformation(interface_sphere)
        distances = score.sphere_distance(interface_sphere, command_sphere)
        rows.append({"side": hemi, **cost_columns(cost), **distortion, **distances})

    title = "The MSMSulc Interface on sMRIPrep's reference, and its distance from --as-msmsulc"
    print_table(title, rows)


def _compare_cohort_spaces(inputs: Inputs) -> None:
    """Print the cohort's alignment on its own atlas, and in standard spaces reached through it."""
    inputs.run_group("--output-spaces", "fsaverage5", "fsLR", "--no-report")
    rows = []
    for space in ("study", "fsaverage", "fsLR"):
        rows.append({"space": space, **inputs.score_alignment(space=space)})
    print_table("The cohort through its own atlas", rows)


def _output_file(output_dir: Path, hemi: str, ending: str) -> Path:
    """Return the path of one of the subject's output files."""
    return output_dir / _SUBJECT / "anat" / f"{_SUBJECT}_hemi-{hemi}_{ending}"
