"""What is timed, each in a process of its own, where no command does the job.

python workers.py peer MOVING FIXED OUTPUT
python workers.py peer_sphere WHITE OUTPUT
python workers.py msmsulc SUBJECT HEMI OUTPUT
python workers.py repeat MOVING FIXED OUTPUT COUNT
python workers.py remesh SUBJECT LEVEL OUTPUT
python workers.py fsaverage OUTPUT
python workers.py warped COHORT COUNT OUTPUT
python workers.py phantoms COUNT OUTPUT
"""

import sys
from pathlib import Path


def peer(moving: str, fixed: str, output: str) -> None:
    """cat-surf's Spherical Demons at its defaults."""
    import cat_surf
    from nibabel.freesurfer import read_geometry, write_geometry

    names = [
        f"{subject}/surf/lh.{part}" for subject in (moving, fixed) for part in ("white", "sphere")
    ]
    write_geometry(output, *cat_surf.spherical_demon(*map(read_geometry, names)))


def peer_sphere(white: str, output: str) -> None:
    """cat-surf's sphere at its least distortion."""
    import cat_surf
    from nibabel.freesurfer import read_geometry, write_geometry

    write_geometry(output, *cat_surf.surf_to_sphere(*read_geometry(white), stop_at=6, relax=True))


def msmsulc(subject: str, hemi: str, output: str) -> None:
    """The Interface with the reference that sMRIPrep gives it, whose depth is positive on gyri."""
    from importlib.util import find_spec

    from nipype_sd.interfaces import MSMSulc
    from nipype_sd.io import read_map, write_maps

    atlases = Path(find_spec("smriprep").origin).with_name("data") / "atlases"
    start = f"{subject}/surf/{hemi.lower()}h"
    MSMSulc(
        in_mesh=f"{start}.sphere",
        in_data=write_maps(f"{output}/depth.shape.gii", -read_map(f"{start}.sulc")),
        reference_mesh=atlases / f"fsaverage.{hemi}_LR.spherical_std.164k_fs_LR.surf.gii",
        reference_data=atlases / f"{hemi}.refsulc.164k_fs_LR.shape.gii",
        out_base=f"{output}/",
    ).run()


def repeat(moving: str, fixed: str, output: str, count: str) -> None:
    """Read, register and write a pair again and again in one process."""
    from nipype_sd.cli.sdtool import main

    for _ in range(int(count)):
        if main(["register", moving, fixed, "--hemi", "L", "-o", output]):
            raise SystemExit(1)


def remesh(subject: str, level: str, output: str) -> None:
    """A subject on a regular mesh of ``10 * 4**level + 2`` vertices."""
    from nipype_sd.geometry.icosphere import icosphere
    from nipype_sd.io import find_subject

    source, grid = find_subject(subject, "L").read(), icosphere(int(level)).sphere
    location = source.sphere.locate(grid.vertices)
    _write(output, grid, *map(location.interpolate, (source.white, source.sulc, source.curv)))


def fsaverage(output: str) -> None:
    """fsaverage5 as a subject's folder, for the peer, which builds no atlas."""
    from nilearn.datasets import fetch_surf_fsaverage

    from nipype_sd.io import read_hemisphere

    files = fetch_surf_fsaverage("fsaverage5")
    for side in ("left", "right"):
        brain = read_hemisphere(
            *(files[f"{p}_{side}"] for p in ("sphere", "sulc", "curv", "white"))
        )
        _write(output, brain.sphere, brain.white, brain.sulc, brain.curv, f"{side[0]}h")


def warped(cohort: str, count: str, output: str) -> None:
    """A larger cohort: the subjects again and again, each sphere under its own warp."""
    import numpy as np

    from nipype_sd.io import find_subjects
    from nipype_sd.operations.example.phantom import random_warp

    sources = find_subjects(cohort, "L")
    for number in range(int(count)):
        files, folder = sources[number % len(sources)], Path(output) / f"sub-{number}"
        brain, warp = files.read(), random_warp(np.random.default_rng(number), size=0.05)
        sphere = brain.sphere.moved(warp.deform(brain.sphere) / 100)
        _write(folder, sphere, brain.white, brain.sulc, brain.curv)
        (folder / "label").symlink_to(files.white.parents[1] / "label")


def phantoms(count: str, output: str) -> None:
    from nipype_sd.io.atomic import write_bytes
    from nipype_sd.operations.example.cohorts import freesurfer_files
    from nipype_sd.operations.example.phantom import make_phantom

    for number in range(int(count)):
        for name, content in freesurfer_files(make_phantom(number)).items():
            write_bytes(Path(output) / f"sub-{number}" / name, content)


def _write(output, sphere, white, sulc, curv, side="lh") -> None:
    from nibabel.freesurfer import write_geometry, write_morph_data

    folder = Path(output) / "surf"
    folder.mkdir(parents=True, exist_ok=True)
    write_geometry(folder / f"{side}.sphere", 100 * sphere.vertices, sphere.faces)
    write_geometry(folder / f"{side}.white", white, sphere.faces)
    write_morph_data(folder / f"{side}.sulc", sulc)
    write_morph_data(folder / f"{side}.curv", curv)


if __name__ == "__main__":
    jobs = peer, peer_sphere, msmsulc, repeat, remesh, fsaverage, warped, phantoms
    {job.__name__: job for job in jobs}[sys.argv[1]](*sys.argv[2:])
