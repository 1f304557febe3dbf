"""Carry results between a study's atlas and the standard spaces, fsaverage and fs_LR.

The atlas is registered to fsaverage once, which *places* it there. Each subject's registered sphere
is then composed with that registration. ``templates`` are the files of one hemisphere's standard
meshes, under the keys that `nipype_sd.io.standard.meshes` uses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..atlas.average import Atlas
from ..geometry.arrays import Array
from ..geometry.folded_triangles import count_folds
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import find_grid_level, icosphere
from ..geometry.resampling import Resampler
from ..geometry.sphere import RADIUS, Sphere
from ..io.endings import PathLike, is_cifti, is_gifti
from ..io.files import (
    read_contents,
    read_labels,
    write_contents,
    write_sphere,
    write_surface,
)
from ..io.formats.contents import FileContents
from ..io.formats.label_table import SHARED_TABLE_MARK
from ..io.formats.tables import write_json
from ..io.fsaverage import fsaverage
from ..io.spaces import Space
from ..io.standard.meshes import read_sphere_on_fsaverage
from ..io.standard.parcellations import read_on_fsaverage
from ..io.stored.atlas import atlas_mesh, read_atlas
from ..io.subject import read_sphere
from ..labels.parcellation import Parcellation
from ..messages import abbreviate_list, warn
from ..registration.demons.algorithm import Demons
from ..registration.features import BUILT_IN, Features
from .strain import write_strain
from .verdicts import make_judge


def place_atlas_on_fsaverage(
    atlas_file: PathLike, hemi: str, folder: Path, *, warn_if_unlike: bool
) -> tuple[Path, Path]:
    """Register an atlas to fsaverage by Spherical Demons.

    Return the file of the atlas's own sphere, and that of the same mesh with each vertex at its
    place on fsaverage.
    """
    atlas = read_atlas(atlas_file, hemi)
    sphere, mean_shape = atlas_mesh(atlas_file, hemi)

    # fsaverage has none of the user's own features.
    features = {name: values for name, values in atlas.target.described.items() if name in BUILT_IN}
    warp = Demons().register(features, fsaverage(hemi).target)
    placed_vertices = warp.deform(sphere)

    if warn_if_unlike:
        hemisphere = _make_mean_hemisphere(atlas, features, sphere, mean_shape)
        _warn_if_unlike_fsaverage(hemisphere, placed_vertices, features, hemi)

    own_vertices = RADIUS * sphere.vertices
    sphere_file = write_sphere(folder / "sphere.surf.gii", own_vertices, sphere.faces, hemi)
    placed_file = write_sphere(folder / "placed.surf.gii", placed_vertices, sphere.faces, hemi)
    return sphere_file, placed_file


def _make_mean_hemisphere(
    atlas: Atlas, features: Features, sphere: Sphere, mean_shape: Array
) -> Hemisphere:
    """Return an atlas as if it were a subject, on the mesh of ``sphere`` and ``mean_shape``."""
    grid = icosphere(find_grid_level(atlas.shape)).sphere
    location = grid.locate(sphere.vertices)
    sulcal_depth = location.interpolate(features["sulc"])
    curvature = location.interpolate(features["curv"])
    return Hemisphere(sphere, sulcal_depth, curvature, mean_shape)


def _warn_if_unlike_fsaverage(
    hemisphere: Hemisphere, placed_vertices: Array, features: Features, hemi: str
) -> None:
    """Judge an atlas's registration to fsaverage as a subject's, and warn if it is not sound."""
    judge = make_judge(fsaverage(hemi).target, Demons(), hemi)
    verdict = judge(hemisphere, placed_vertices, features)
    if verdict.warnings:
        warn(
            f"Hemisphere {hemi}'s atlas is unlike fsaverage ({', '.join(verdict.warnings)}), "
            "so results in standard spaces and standard parcellations may be wrong. They "
            "are of adult humans; for others, use the results in the atlas's own space."
        )


def write_composed_sphere(
    prefix: Path, vertices: Array, original_vertices: Array | None, faces: Array, hemi: str
) -> dict[str, Path]:
    """Write a subject's sphere in a standard space, under names that start with ``prefix``.

    Return the ``registered_sphere`` and a JSON ``quality`` file of its distortion. With the
    unregistered ``original_vertices``, there are ``areal_strain`` and ``shape_strain`` too.
    """
    files: dict[str, Path] = {}
    figures: dict[str, float] = {}
    if original_vertices is not None:
        files, figures = write_strain(prefix, original_vertices, vertices, faces, hemi)
    figures["folds"] = count_folds(vertices, faces)

    files["quality"] = write_json(f"{prefix}.json", {"Distortion": figures})
    files["registered_sphere"] = write_sphere(f"{prefix}.surf.gii", vertices, faces, hemi)
    return files


@dataclass(frozen=True)
class StandardParcellation:
    """A parcellation's file, its labels, and its mesh with each vertex placed on fsaverage."""

    path: str
    labels: Parcellation
    sphere: Sphere

    @classmethod
    def read(cls, path: str, hemi: str, templates: Mapping[str, str]) -> "StandardParcellation":
        """Read a label file that is on a standard mesh."""
        labels, sphere = read_on_fsaverage(path, hemi, templates)
        return cls(path, labels, sphere)

    def carry_to(self, sphere: Sphere, subject_name: str) -> Parcellation:
        """Return the labels on a subject's own mesh, given its sphere on fsaverage.

        There is a warning if the mesh is too coarse to hold some region.
        """
        labels = self.labels.resampled(Resampler.barycentric(self.sphere, sphere))
        missing_regions = sorted(set(self.labels.cortex) - set(labels.cortex))
        if missing_regions:
            warn(
                f"{subject_name}: has no vertex of {abbreviate_list(missing_regions)} in "
                f"{self.path}, as its mesh is too coarse."
            )
        return labels


def write_resampled_labels(
    path: Path, labels: Parcellation, hemi: str, source_file: PathLike | None
) -> Path:
    """Write labels, and pass on whether their source has one table for both hemispheres."""
    contents = FileContents.of_labels(labels)
    if source_file and _has_shared_table(source_file):
        contents = replace(contents, meta=SHARED_TABLE_MARK)
    return write_contents(path, contents, hemi)


def _has_shared_table(label_file: PathLike) -> bool:
    """Tell whether a label file is CIFTI, or is marked as one hemisphere of such a file."""
    if is_gifti(label_file):
        return SHARED_TABLE_MARK.items() <= read_contents(label_file).meta.items()
    return is_cifti(label_file)


def export_atlas_to_space(
    atlas_file: PathLike,
    space: Space | None,
    templates: Mapping[str, str],
    hemi: str,
    folder: Path,
    *,
    placed_file: PathLike | None,
    parcellation_files: Sequence[str],
    atlas_labels_file: PathLike | None,
) -> tuple[Path, list[Path]]:
    """Write an atlas's mean white surface and some parcellations, all on one mesh.

    That is the mesh of ``space``, or without one the atlas's own. ``placed_file`` comes from
    `place_atlas_on_fsaverage`, and is None if the atlas is fsaverage. ``parcellation_files`` are
    on standard meshes, and ``atlas_labels_file`` is on the atlas's.

    Return the surface's file, and the label files: the parcellations, and then the atlas's labels.
    """
    # Every sphere here has its vertices at their places on fsaverage.
    atlas_sphere, mean_shape = atlas_mesh(atlas_file, hemi)
    if placed_file:
        atlas_sphere = read_sphere(placed_file)
    output_sphere = read_sphere_on_fsaverage(space, hemi, templates) if space else atlas_sphere

    parcellations: list[tuple[PathLike, Parcellation, Sphere]] = []
    for path in parcellation_files:
        parcellations.append((path, *read_on_fsaverage(path, hemi, templates)))
    if atlas_labels_file:
        parcellations.append((atlas_labels_file, read_labels(atlas_labels_file), atlas_sphere))

    label_files = []
    for i, (source_file, labels, labelled_sphere) in enumerate(parcellations):
        resampled_labels = labels.resampled(Resampler.barycentric(labelled_sphere, output_sphere))
        label_file = folder / f"{i}.label.gii"
        label_files.append(write_resampled_labels(label_file, resampled_labels, hemi, source_file))

    vertices = atlas_sphere.locate(output_sphere.vertices).interpolate(mean_shape)
    surface_file = write_surface(
        folder / "white.surf.gii", vertices, output_sphere.faces, hemi, "Anatomical", like=None
    )
    return surface_file, label_files
