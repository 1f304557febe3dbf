"""What is timed, each in a process of its own, where no command does the job.

python workers.py peer MOVING FIXED OUTPUT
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
    brain = read_hemisphere(
        *(files[f"{part}_left"] for part in ("sphere", "sulc", "curv", "white"))
    )
    _write(output, brain.sphere, brain.white, brain.sulc, brain.curv)


def warped(cohort: str, count: str, output: str) -> None:
    """A larger cohort: the subjects again and again, each sphere under its own warp."""
    import numpy as np

    from nipype_sd.evaluation.phantom import random_warp
    from nipype_sd.io import find_subjects

    sources = find_subjects(cohort, "L")
    for number in range(int(count)):
        files, folder = sources[number % len(sources)], Path(output) / f"sub-{number}"
        brain, warp = files.read(), random_warp(np.random.default_rng(number), size=0.05)
        sphere = brain.sphere.moved(warp.deform(brain.sphere) / 100)
        _write(folder, sphere, brain.white, brain.sulc, brain.curv)
        (folder / "label").symlink_to(files.white.parents[1] / "label")


def phantoms(count: str, output: str) -> None:
    from nipype_sd.evaluation.phantom import make_phantom
    from nipype_sd.io.atomic import write_bytes
    from nipype_sd.jobs.example import freesurfer_files

    for number in range(int(count)):
        for name, content in freesurfer_files(make_phantom(number)).items():
            write_bytes(Path(output) / f"sub-{number}" / name, content)


def _write(output, sphere, white, sulc, curv) -> None:
    from nibabel.freesurfer import write_geometry, write_morph_data

    folder = Path(output) / "surf"
    folder.mkdir(parents=True)
    write_geometry(folder / "lh.sphere", 100 * sphere.vertices, sphere.faces)
    write_geometry(folder / "lh.white", white, sphere.faces)
    write_morph_data(folder / "lh.sulc", sulc)
    write_morph_data(folder / "lh.curv", curv)


if __name__ == "__main__":
    jobs = peer, repeat, remesh, fsaverage, warped, phantoms
    {job.__name__: job for job in jobs}[sys.argv[1]](*sys.argv[2:])
