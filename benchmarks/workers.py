"""Do one task of the surface benchmarks that no installed command does, in a process of its own.

These tasks are timed:

    python workers.py peer MOVING FIXED OUTPUT
    python workers.py peer_sphere WHITE OUTPUT
    python workers.py msmsulc SUBJECT HEMI OUTPUT
    python workers.py repeat MOVING FIXED OUTPUT COUNT

These prepare inputs:

    python workers.py remesh SUBJECT LEVEL OUTPUT
    python workers.py fsaverage OUTPUT
    python workers.py warped COHORT COUNT OUTPUT
    python workers.py distinct SUBJECT COUNT OUTPUT
    python workers.py phantoms COUNT OUTPUT

Each task imports what it needs itself, so that no tool is charged for loading another.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from nipype_sd.geometry import Sphere

_SPHERE_RADIUS = 100  # mm
_WARP_SIZE = 0.05
_SIZE_RANGE = (0.95, 1.05)  # of the factors on a white surface's axes
_MAP_NOISE = 0.02  # as a fraction of each value


def register_with_peer(moving_dir: str, fixed_dir: str, output_file: str) -> None:
    """Register two subjects' left hemispheres with cat-surf's Spherical Demons, at its defaults."""
    import cat_surf
    from nibabel.freesurfer import read_geometry, write_geometry

    moving_white = read_geometry(f"{moving_dir}/surf/lh.white")
    moving_sphere = read_geometry(f"{moving_dir}/surf/lh.sphere")
    fixed_white = read_geometry(f"{fixed_dir}/surf/lh.white")
    fixed_sphere = read_geometry(f"{fixed_dir}/surf/lh.sphere")
    vertices, faces = cat_surf.spherical_demon(
        moving_white, moving_sphere, fixed_white, fixed_sphere
    )
    write_geometry(output_file, vertices, faces)


def make_sphere_with_peer(white_file: str, output_file: str) -> None:
    """Make a sphere with cat-surf, at the settings with which it distorts least."""
    import cat_surf
    from nibabel.freesurfer import read_geometry, write_geometry

    white, white_faces = read_geometry(white_file)
    vertices, faces = cat_surf.surf_to_sphere(white, white_faces, stop_at=6, relax=True)
    write_geometry(output_file, vertices, faces)


def run_msmsulc(subject_dir: str, hemi: str, output_dir: str) -> None:
    """Run the MSMSulc Interface with the reference that sMRIPrep gives it."""
    from importlib.util import find_spec

    from nipype_sd.interfaces import MSMSulc
    from nipype_sd.io import read_map, write_maps

    # sMRIPrep is located but not imported, as its import would be timed too.
    smriprep = find_spec("smriprep")
    assert smriprep and smriprep.origin, "this task needs sMRIPrep"
    atlas_dir = Path(smriprep.origin).with_name("data") / "atlases"

    prefix = f"{subject_dir}/surf/{hemi.lower()}h"
    depth = -read_map(f"{prefix}.sulc")  # The reference is positive on gyri, unlike FreeSurfer.
    depth_file = write_maps(f"{output_dir}/depth.shape.gii", depth)
    interface = MSMSulc(
        in_mesh=f"{prefix}.sphere",
        in_data=depth_file,
        reference_mesh=atlas_dir / f"fsaverage.{hemi}_LR.spherical_std.164k_fs_LR.surf.gii",
        reference_data=atlas_dir / f"{hemi}.refsulc.164k_fs_LR.shape.gii",
        out_base=f"{output_dir}/",
    )
    interface.run()


def register_repeatedly(moving_dir: str, fixed_dir: str, output_file: str, count: str) -> None:
    """Read, register and write a pair `count` times in one process."""
    from nipype_sd.cli.sdtool import main as sdtool

    for _ in range(int(count)):
        exit_code = sdtool(["register", moving_dir, fixed_dir, "--hemi", "L", "-o", output_file])
        if exit_code:
            raise SystemExit(1)


def write_remeshed_subject(subject_dir: str, level: str, output_dir: str) -> None:
    """Write a subject's left hemisphere on an icosphere of ``10 * 4**level + 2`` vertices."""
    from nipype_sd.geometry.icosphere import icosphere
    from nipype_sd.io import find_subject

    brain = find_subject(subject_dir, "L").read()
    new_sphere = icosphere(int(level)).sphere
    location = brain.sphere.locate(new_sphere.vertices)
    white = location.interpolate(brain.white)
    sulc = location.interpolate(brain.sulc)
    curv = location.interpolate(brain.curv)
    _write_hemisphere(Path(output_dir), new_sphere, white, sulc, curv)


def write_fsaverage(output_dir: str) -> None:
    """Write fsaverage5 as a subject's folder. It is cat-surf's target, as that builds no atlas."""
    from nilearn.datasets import fetch_surf_fsaverage

    from nipype_sd.io import read_hemisphere

    files = fetch_surf_fsaverage("fsaverage5")
    for side, name in (("lh", "left"), ("rh", "right")):
        brain = read_hemisphere(
            files[f"sphere_{name}"],
            files[f"sulc_{name}"],
            files[f"curv_{name}"],
            files[f"white_{name}"],
        )
        _write_hemisphere(Path(output_dir), brain.sphere, brain.white, brain.sulc, brain.curv, side)


def write_warped_cohort(cohort_dir: str, count: str, output_dir: str) -> None:
    """Write `count` subjects by cycling through a cohort, each with its sphere warped anew."""
    import numpy as np

    from nipype_sd.io import find_subjects
    from nipype_sd.operations.example.phantom import random_warp

    sources = find_subjects(cohort_dir, "L")
    for number in range(int(count)):
        source = sources[number % len(sources)]
        brain = source.read()
        warp = random_warp(np.random.default_rng(number), size=_WARP_SIZE)
        sphere = brain.sphere.moved(warp.deform(brain.sphere) / _SPHERE_RADIUS)

        subject_dir = Path(output_dir) / f"sub-{number}"
        _write_hemisphere(subject_dir, sphere, brain.white, brain.sulc, brain.curv)
        source_dir = source.white.parents[1]
        (subject_dir / "label").symlink_to(source_dir / "label")


def write_distinct_subjects(subject_dir: str, count: str, output_dir: str) -> None:
    """Write `count` variants of both of a subject's hemispheres, with thickness.

    No two share an array. Each has its sphere warped, its white surface stretched, noise in its
    maps, and its vertices and triangles numbered from another start.
    """
    import numpy as np
    from nibabel.freesurfer import write_morph_data

    from nipype_sd.geometry import Sphere
    from nipype_sd.io import find_subject, read_map
    from nipype_sd.operations.example.phantom import random_warp

    rng = np.random.default_rng(0)
    for hemi, side in (("L", "lh"), ("R", "rh")):
        brain = find_subject(subject_dir, hemi).read()
        thickness = read_map(f"{subject_dir}/surf/{side}.thickness")
        original_maps = {"sulc": brain.sulc, "curv": brain.curv, "thickness": thickness}
        n_vertices = len(thickness)

        for number in range(int(count)):
            shift = int(rng.integers(n_vertices))
            faces = np.roll((brain.sphere.faces + shift) % n_vertices, shift, axis=0)
            vertices = random_warp(rng, size=_WARP_SIZE).deform(brain.sphere)
            sphere = Sphere.from_mesh(np.roll(vertices, shift, axis=0), faces)
            white = np.roll(brain.white * rng.uniform(*_SIZE_RANGE, 3), shift, axis=0)

            maps = {}
            for name, values in original_maps.items():
                maps[name] = np.roll(values * rng.normal(1, _MAP_NOISE, n_vertices), shift)

            variant_dir = Path(output_dir) / f"sub-{number}"
            _write_hemisphere(variant_dir, sphere, white, maps["sulc"], maps["curv"], side)
            write_morph_data(variant_dir / "surf" / f"{side}.thickness", maps["thickness"])


def write_phantom_cohort(count: str, output_dir: str) -> None:
    """Write `count` small synthetic subjects with labels, as a FreeSurfer subjects folder."""
    from nipype_sd.io.atomic import write_bytes
    from nipype_sd.operations.example.cohorts import freesurfer_files
    from nipype_sd.operations.example.phantom import make_phantom

    for number in range(int(count)):
        subject_dir = Path(output_dir) / f"sub-{number}"
        phantom = make_phantom(number)
        for name, content in freesurfer_files(phantom).items():
            write_bytes(subject_dir / name, content)


def _write_hemisphere(
    subject_dir: Path,
    sphere: "Sphere",
    white: "np.ndarray",
    sulc: "np.ndarray",
    curv: "np.ndarray",
    side: str = "lh",
) -> None:
    """Write a hemisphere's surfaces and folding maps as FreeSurfer does."""
    from nibabel.freesurfer import write_geometry, write_morph_data

    surf_dir = subject_dir / "surf"
    surf_dir.mkdir(parents=True, exist_ok=True)
    write_geometry(surf_dir / f"{side}.sphere", _SPHERE_RADIUS * sphere.vertices, sphere.faces)
    write_geometry(surf_dir / f"{side}.white", white, sphere.faces)
    write_morph_data(surf_dir / f"{side}.sulc", sulc)
    write_morph_data(surf_dir / f"{side}.curv", curv)


_TASKS: dict[str, Callable[..., None]] = {
    "peer": register_with_peer,
    "peer_sphere": make_sphere_with_peer,
    "msmsulc": run_msmsulc,
    "repeat": register_repeatedly,
    "remesh": write_remeshed_subject,
    "fsaverage": write_fsaverage,
    "warped": write_warped_cohort,
    "distinct": write_distinct_subjects,
    "phantoms": write_phantom_cohort,
}

if __name__ == "__main__":
    task_name, *arguments = sys.argv[1:]
    _TASKS[task_name](*arguments)
