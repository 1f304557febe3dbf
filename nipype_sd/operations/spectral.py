"""Match a batch of surfaces that have no sphere, by Diffeomorphic Spectral Matching.

The *modes* of a surface are the lowest eigenvectors of its graph Laplacian, from which every match
starts. An atlas's *mean shape* is its subjects' mean white surface.

Each matching function returns, for each subject, a dictionary of the files that it wrote:

``matched_surface``
    The subject's mesh, with each vertex at its place on the target surface.
``registered_sphere``
    The same places on the atlas's sphere. It is there only if the target is an atlas.
``quality``
    The method, figures of fit and distortion, and any warnings, as JSON.
``areal_strain``, ``shape_strain``
    Maps of how much the match changed area and shape.
"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from ..atlas.build import choose_seeds
from ..atlas.mean_shape import MeanShape, reference_atlas
from ..geometry.arrays import Array, unit_vectors
from ..geometry.icosphere import find_grid_level, icosphere
from ..geometry.mesh import face_areas
from ..geometry.surface import Surface, scale_to_brain_size
from ..io.checks import UNMATCHED_SURFACE_REMEDY
from ..io.descriptions.spheres import SphereDescription, describe_atlas, write_registered_sphere
from ..io.endings import PathLike
from ..io.files import write_surface
from ..io.formats.tables import write_json
from ..io.fsaverage import fsaverage
from ..io.hashes import file_hash
from ..io.problems import as_input_error
from ..io.stored import scratch
from ..io.stored.atlas import read_atlas, write_atlas
from ..qc.verdict import Verdict
from ..registration.features import fingerprint
from ..registration.spectral import Spectral
from ..registration.spectral.shape import Shape
from .batch.files import HemisphereFiles, OutputMesh
from .batch.register import add_quality_figures
from .strain import write_strain
from .verdicts import judge_bare_match, judge_match, make_judge


class _MatchedSubject(NamedTuple):
    """One subject's surface, where its vertices were matched to, and the verdict on that."""

    surface: Surface
    verdict: Verdict
    matched_vertices: Array
    """Each vertex's place on the target surface, of shape (n_vertices, 3)."""
    sphere_vertices: Array | None = None
    """The same places on the atlas's sphere, if the target is an atlas."""
    space: SphereDescription | None = None
    """That atlas's space."""


def compute_surface_modes(subjects: Sequence[HemisphereFiles], folder: Path) -> list[Path]:
    """Write each subject's modes to a work file, so that its matches need not compute them."""
    modes_files = []
    for i, subject in enumerate(subjects):
        shape = _read_shape(subject, closed=True)
        area = face_areas(shape.surface.vertices, shape.surface.faces).sum()
        # Subjects are ranked by area. The hash settles a tie, whatever their names and order.
        rank = (float(area), fingerprint({"modes": shape.modes}))
        modes_files.append(scratch.write_modes(folder / f"{i}_modes.npz", shape.modes, rank))
    return modes_files


def make_reference_atlas(subjects: Sequence[HemisphereFiles], hemi: str, folder: Path) -> Path:
    """Write a first atlas, made from the one subject of middling area.

    Every subject needs its ``modes`` from `compute_surface_modes`, as that file holds its area.
    """
    ranks = []
    for subject in subjects:
        assert subject.modes is not None
        ranks.append(scratch.read_seed_rank(subject.modes))
    middling_positions = choose_seeds(ranks)
    reference = subjects[middling_positions[len(middling_positions) // 2]]

    with as_input_error(reference.white, "Check that it is a white surface."):
        atlas = reference_atlas(_read_shape(reference, closed=True), fsaverage(hemi))
    return write_atlas(folder / "atlas.npz", atlas, hemi)


def match_to_atlas(
    subjects: Sequence[HemisphereFiles],
    stems: Sequence[str],
    atlas_file: PathLike,
    method: Spectral,
    hemi: str | None,
    folder: Path,
    *,
    in_atlas: bool,
) -> list[dict[str, Path]]:
    """Match each subject's closed surface to the mean shape of an atlas file or ``"fsaverage"``.

    ``stems`` says how each subject's file names start. ``in_atlas`` says that the atlas is a mean
    of these subjects, so that each is to be judged without its own contribution.
    """
    atlas = read_atlas(atlas_file, hemi)
    mean_shape = MeanShape(atlas)
    atlas_sphere = icosphere(find_grid_level(atlas.shape)).sphere
    provenance = _describe_provenance(method, fingerprint(atlas.target.mean))
    space = describe_atlas(str(atlas_file), hemi, symmetric=atlas.symmetric)
    n_members = atlas.subjects if in_atlas else 0
    judge = make_judge(atlas.target, method, None, n_members)

    outputs = []
    for stem, subject in zip(stems, subjects, strict=True):
        shape = _read_shape(subject, closed=True)
        with as_input_error(subject.white, UNMATCHED_SURFACE_REMEDY):
            sphere_vertices, match = mean_shape.place(shape, method)
        matched_vertices = atlas_sphere.locate(unit_vectors(sphere_vertices)).interpolate(
            atlas.shape
        )
        verdict = judge_match(subject.white, match, sphere_vertices, judge)

        matched = _MatchedSubject(shape.surface, verdict, matched_vertices, sphere_vertices, space)
        prefix = folder / f"{stem}_desc-reg"
        outputs.append(_write_match(prefix, subject, matched, hemi, provenance))
    return outputs


def match_to_surface(
    subjects: Sequence[HemisphereFiles],
    stems: Sequence[str],
    fixed: HemisphereFiles,
    method: Spectral,
    hemi: str | None,
    folder: Path,
) -> list[dict[str, Path]]:
    """Match each subject's surface to the ``fixed`` one. Any of them may be open.

    ``stems`` says how each subject's file names start.
    """
    fixed_shape = _read_shape(fixed, closed=False)
    provenance = _describe_provenance(method, file_hash(fixed.white))

    outputs = []
    for stem, subject in zip(stems, subjects, strict=True):
        match = method.match(_read_shape(subject, closed=False), fixed_shape)
        verdict = judge_bare_match(subject.white, match, method)

        matched = _MatchedSubject(match.moving.surface, verdict, match.vertices)
        prefix = folder / f"{stem}_desc-reg"
        outputs.append(_write_match(prefix, subject, matched, hemi, provenance))
    return outputs


def _read_shape(subject: HemisphereFiles, *, closed: bool) -> Shape:
    """Read a subject's surface with its modes, which are computed if it has no file of them."""
    surface = subject.read_without_sphere(closed=closed)
    modes = scratch.read_modes(subject.modes) if subject.modes else None
    return Shape.from_surface(surface, modes)


def _describe_provenance(method: Spectral, target_hash: str) -> dict[str, Any]:
    """Return the fields that start every subject's ``quality`` file."""
    return {"Method": method.name, "Settings": asdict(method), "Target": target_hash}


def _write_match(
    prefix: Path,
    subject: HemisphereFiles,
    matched: _MatchedSubject,
    hemi: str | None,
    provenance: dict[str, Any],
) -> dict[str, Path]:
    """Write one subject's results, under names that start with ``prefix``."""
    surface = matched.surface
    mesh = _restore_mesh(subject, surface, matched.matched_vertices, hemi)

    # The two surfaces may be of any size, so strain is measured with both scaled to one area.
    vertices_before, _ = surface.restored(scale_to_brain_size(surface.vertices, surface.faces))
    vertices_after, _ = surface.restored(
        scale_to_brain_size(matched.matched_vertices, surface.faces)
    )
    files, figures = write_strain(prefix, vertices_before, vertices_after, mesh.faces, mesh.hemi)

    verdict = add_quality_figures(matched.verdict, figures)
    files["quality"] = write_json(f"{prefix}_sphere.json", provenance | verdict.record())
    files["matched_surface"] = write_surface(
        f"{prefix}_white.surf.gii", mesh.vertices, mesh.faces, mesh.hemi, "Anatomical", like=None
    )

    if matched.sphere_vertices is not None and matched.space is not None:
        sphere = _restore_mesh(subject, surface, matched.sphere_vertices, hemi)
        files["registered_sphere"] = write_registered_sphere(
            f"{prefix}_sphere.surf.gii", sphere.vertices, sphere.faces, sphere.hemi, matched.space
        )
    return files


def _restore_mesh(
    subject: HemisphereFiles, surface: Surface, new_vertices: Array, hemi: str | None
) -> OutputMesh:
    """Return a surface with new vertices, in the numbering and handedness of its own file."""
    vertices, faces = surface.restored(new_vertices)
    return subject.undo_mirroring(vertices, faces, hemi)
