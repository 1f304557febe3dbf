"""Register the spheres of a batch of subjects, or assess those that another tool registered.

Each subject gets a *verdict*: figures of its fit and distortion, and any warnings about them.
Every function returns, for each subject, a dictionary of the files that it wrote:

``registered_sphere``
    The subject's mesh, with each vertex at its place on the target.
``quality``
    The verdict, as JSON.
``areal_strain``, ``shape_strain``
    Maps of how much the registration changed area and shape.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from ...geometry.arrays import Array
from ...geometry.hemisphere import Hemisphere
from ...geometry.sphere import RADIUS
from ...io.descriptions.spheres import (
    SphereDescription,
    describe_atlas,
    describe_sphere,
    write_registered_sphere,
)
from ...io.endings import PathLike
from ...io.formats.tables import write_json
from ...io.problems import check_count
from ...io.stored.atlas import read_atlas
from ...io.subject import read_sphere
from ...qc.verdict import Judge, Verdict
from ...registration.features import Target, extract_features, fingerprint
from ...registration.settings import Settings
from ..strain import write_strain
from ..verdicts import announce_warnings, make_judge, register_and_judge
from .files import HemisphereFiles


def register_to_atlas(
    subjects: Sequence[HemisphereFiles],
    stems: Sequence[str],
    atlas_file: PathLike,
    method: Settings,
    hemi: str,
    folder: Path,
    *,
    in_atlas: bool,
) -> list[dict[str, Path]]:
    """Register each subject to an atlas file, or to ``"fsaverage"``.

    ``stems`` says how each subject's file names start. ``in_atlas`` says that the atlas is a mean
    of these subjects, so that each is to be judged without its own contribution.
    """
    atlas = read_atlas(atlas_file, hemi)
    n_members = atlas.subjects if in_atlas else 0
    judge = make_judge(atlas.target, method, hemi, n_members)
    space = describe_atlas(str(atlas_file), hemi, symmetric=atlas.symmetric)
    return _register_each(subjects, stems, judge, space, hemi, folder)


def register_to_subject(
    subjects: Sequence[HemisphereFiles],
    stems: Sequence[str],
    fixed: HemisphereFiles,
    method: Settings,
    hemi: str,
    folder: Path,
) -> list[dict[str, Path]]:
    """Register each subject to the ``fixed`` one. ``stems`` says how their file names start."""
    hemisphere = fixed.read()
    judge = make_judge(Target(extract_features(hemisphere)), method, hemi)
    space = describe_sphere(fixed.mesh_file, hemisphere.sphere.vertices, hemi)
    return _register_each(subjects, stems, judge, space, hemi, folder)


def _register_each(
    subjects: Sequence[HemisphereFiles],
    stems: Sequence[str],
    judge: Judge,
    space: SphereDescription,
    hemi: str,
    folder: Path,
) -> list[dict[str, Path]]:
    """Register each subject to the judge's target, which is in `space`, and write the results."""
    provenance = {
        "Method": judge.settings.name,
        "Settings": asdict(judge.settings),
        "Target": fingerprint(judge.target.mean),
    }

    outputs = []
    for stem, subject in zip(stems, subjects, strict=True):
        hemisphere = subject.read()
        registered_vertices, verdict = register_and_judge(subject.mesh_file, hemisphere, judge)
        sphere = subject.undo_mirroring(registered_vertices, hemisphere.sphere.faces, hemi)

        prefix = folder / f"{stem}_desc-reg"
        files, figures = _write_sphere_strain(prefix, hemisphere, registered_vertices, sphere.hemi)
        verdict = add_quality_figures(verdict, figures)
        files["quality"] = write_json(f"{prefix}_sphere.json", provenance | verdict.record())
        files["registered_sphere"] = write_registered_sphere(
            f"{prefix}_sphere.surf.gii", sphere.vertices, sphere.faces, sphere.hemi, space
        )
        outputs.append(files)
    return outputs


def assess_registrations(
    subjects: Sequence[HemisphereFiles],
    registered_spheres: Sequence[PathLike],
    atlas_file: PathLike,
    hemi: str,
    folder: Path,
    *,
    in_atlas: bool,
) -> list[dict[str, Path]]:
    """Write the verdict and the strain of spheres that are registered to an atlas already.

    Each subject's own ``sphere`` is the unregistered one. ``in_atlas`` says that the atlas is a
    mean of these subjects. No ``registered_sphere`` is written.
    """
    atlas = read_atlas(atlas_file, hemi)
    n_members = atlas.subjects if in_atlas else 0
    judge = make_judge(atlas.target, Settings(), None, n_members)
    judge = replace(judge, given=True)  # Another tool's spheres may be in some other space.

    outputs = []
    for i, (subject, sphere_file) in enumerate(zip(subjects, registered_spheres, strict=True)):
        hemisphere = subject.read()
        unit_vertices = read_sphere(sphere_file).vertices
        check_count(sphere_file, len(unit_vertices), subject.mesh_file, len(hemisphere.sulc))
        verdict = announce_warnings(sphere_file, judge(hemisphere, unit_vertices))

        prefix = folder / str(i)
        files, figures = _write_sphere_strain(prefix, hemisphere, RADIUS * unit_vertices, hemi)
        verdict = add_quality_figures(verdict, figures)
        files["quality"] = write_json(f"{prefix}.json", verdict.record())
        outputs.append(files)
    return outputs


def add_quality_figures(verdict: Verdict, figures: Mapping[str, float]) -> Verdict:
    """Return a verdict with further figures of quality, such as those of strain."""
    return replace(verdict, quality={**verdict.quality, **figures})


def _write_sphere_strain(
    prefix: Path, hemisphere: Hemisphere, registered_vertices: Array, hemi: str | None
) -> tuple[dict[str, Path], dict[str, float]]:
    """Write the strain from a subject's own sphere to its registered one, of radius `RADIUS`.

    Return the two maps' files, and the figures that summarise them.
    """
    original_vertices = RADIUS * hemisphere.sphere.vertices
    faces = hemisphere.sphere.faces
    return write_strain(prefix, original_vertices, registered_vertices, faces, hemi)
