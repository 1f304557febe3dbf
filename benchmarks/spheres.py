"""Measure the distortion and cost of our spheres, against FreeSurfer's and cat-surf's.

Also measure how well subjects align when they come with nothing but white surfaces.

Usage: python -m benchmarks --parts spheres
"""

import shutil

import nibabel as nib
import numpy as np

from . import score
from .inputs import Inputs, atlas_options, count_icosphere_vertices
from .measure import WORKERS, cost_columns, time_command, time_repeatedly
from .printing import Row, print_table
from .score import Brain

_SPHERE_FILE = "made.sphere"
_ICOSPHERE_LEVELS = (6, 7, 8)  # from 40,962 to 655,362 vertices


def run(inputs: Inputs, *, quick: bool) -> None:
    """Print all tables about spheres. If `quick` is true, cat-surf is left out."""
    brains = [Brain(inputs.recon_all_subject, "lh"), Brain(inputs.recon_all_subject, "rh")]
    brains += [Brain(subject) for subject in inputs.pair]
    rows = []
    for brain in brains:
        rows += _compare_tools(inputs, brain, quick=quick)
    print_table("Spheres, against the white surface", rows)

    _compare_mesh_sizes(inputs)
    _complete_subject(inputs)
    _align_white_surfaces(inputs)


def _compare_tools(inputs: Inputs, brain: Brain, *, quick: bool) -> list[Row]:
    """Return a row for each tool's sphere of a hemisphere, scored from its white surface."""
    white = brain.surf("white")
    surface = f"{brain.folder.name} {brain.side}"
    sphere = inputs.scratch / _SPHERE_FILE
    sulc_file = inputs.scratch / "made.sulc"

    scores = brain.deformation(brain.surf("sphere"), white)
    freesurfer_row: Row = {"surface": surface, "tool": "FreeSurfer", **scores}

    command = ["sdtool", "sphere", white, "-o", sphere]
    time_command(*command, "--sulc", sulc_file)
    sulc = nib.freesurfer.read_morph_data(sulc_file)
    our_cost = time_repeatedly(*command, repeats=5)
    our_row: Row = {
        "surface": surface,
        "tool": "ours",
        **brain.deformation(sphere, white),
        **cost_columns(our_cost),
        "r sulc": np.corrcoef(sulc, brain.values("sulc"))[0, 1],
    }
    if quick:
        return [freesurfer_row, our_row]

    peer_cost = time_command("python", WORKERS, "peer_sphere", white, sphere)
    peer_row: Row = {
        "surface": surface,
        "tool": "cat-surf",
        **brain.deformation(sphere, white),
        **cost_columns(peer_cost),
        "its CPU / ours": round(peer_cost.cpu / our_cost.cpu),
    }
    return [freesurfer_row, our_row, peer_row]


def _compare_mesh_sizes(inputs: Inputs) -> None:
    """Print the cost of making one hemisphere's sphere on ever finer meshes."""
    sphere = inputs.scratch / _SPHERE_FILE
    rows = []
    for level in _ICOSPHERE_LEVELS:
        white = inputs.remesh(inputs.recon_all_subject, level) / "surf/lh.white"
        cost = time_repeatedly("sdtool", "sphere", white, "-o", sphere, repeats=3)
        rows.append({"vertices": count_icosphere_vertices(level), **cost_columns(cost)})
    print_table("Growth with the mesh", rows)


def _complete_subject(inputs: Inputs) -> None:
    """Print how far ``sdtool complete`` lands from FreeSurfer, given only the white surfaces."""
    subject = inputs.scratch / "bare"
    (subject / "surf").mkdir(parents=True)
    for side in ("lh", "rh"):
        white = Brain(inputs.recon_all_subject, side).surf("white")
        shutil.copy(white, subject / "surf")
    cost = time_command("sdtool", "complete", subject)

    rows = []
    for side in ("lh", "rh"):
        our_sphere = Brain(subject, side).surf("sphere.reg")
        freesurfer_sphere = Brain(inputs.recon_all_subject, side).surf("sphere.reg")
        distances = score.sphere_distance(our_sphere, freesurfer_sphere)
        rows.append({"side": side, **distances, **cost_columns(cost)})
    print_table("sdtool complete, both sides at once, against FreeSurfer's sphere.reg", rows)


def _align_white_surfaces(inputs: Inputs) -> None:
    """Print the cohort's alignment when the group level is given only its white surfaces."""
    subjects_dir = inputs.scratch / "whites"
    for brain in inputs.brains:
        surf_dir = subjects_dir / brain.folder.name / "surf"
        surf_dir.mkdir(parents=True)
        shutil.copy(brain.surf("white"), surf_dir)

    rows = []
    for atlas in ("study", "fsaverage"):
        output_dir = inputs.scratch / f"whites_{atlas}"
        options = ["--nprocs", 1, *atlas_options(atlas)]
        cost = time_command("nipype-sd", subjects_dir, output_dir, "group", *options)
        scores = inputs.score_alignment(output_dir.name, space=atlas)
        rows.append({"target": atlas, **cost_columns(cost), **scores})
    print_table("The cohort from its white surfaces alone", rows)
