"""Read the two spheres of a resampling, and bring them into one space.

A sphere is given as a file, or as the name of a *standard mesh*, such as ``fsaverage5`` or
``fsLR``. Its *space* is the atlas that it is registered to. The mapping between the spaces of
fsaverage and fs_LR is known, so a sphere of one can be placed in the other.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass

from ...errors import InputError
from ...geometry.sphere import Sphere
from ...io.checks import REMAKE_SPHERE
from ...io.descriptions.agreement import check_same_axes, check_same_space, needs_conversion
from ...io.descriptions.spheres import SphereDescription, describe_sphere, describe_standard_mesh
from ...io.endings import PathLike
from ...io.files import read_marked_hemi
from ...io.names import hemi_in_name
from ...io.problems import as_input_error
from ...io.spaces import FSAVERAGE, FSLR, FSLR32, Space
from ...io.standard import meshes
from ...io.standard.sources import find_or_fetch, fsaverage_folders
from ...io.subject import read_sphere
from ...messages import warn

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SphereArgument:
    """One of the two spheres as the user gave it, before it is read.

    Attributes
    ----------
    path_or_name : path-like
        The sphere's file, or the name of a standard mesh.
    hemi : {"L", "R"} or None
        Its hemisphere, if that is known. That of a standard mesh always is.
    standard_mesh : Space or None
        The standard mesh, or None if the sphere is a file.
    """

    path_or_name: PathLike
    hemi: str | None
    standard_mesh: Space | None


@dataclass(frozen=True, eq=False)
class DescribedSphere:
    """A sphere that has been read, and the description of what the user gave."""

    sphere: Sphere
    description: SphereDescription


def parse_standard_mesh(sphere: PathLike) -> Space | None:
    """Return the standard mesh that a string names, or None for anything else, such as a path."""
    if isinstance(sphere, str):
        with suppress(InputError):
            return Space.parse(sphere)
    return None


def hemi_of_file(path: PathLike) -> str | None:
    """Return the hemisphere that a file's name or header states. A standard mesh states none."""
    if parse_standard_mesh(path):
        return None
    return hemi_in_name(path) or read_marked_hemi(path)


def parse_sphere_argument(
    path_or_name: PathLike, hemi: str | None, n_vertices: int | None = None
) -> SphereArgument:
    """Tell a standard mesh from a file, and refuse a standard mesh of no known hemisphere.

    If the data's ``n_vertices`` is given, plain ``fsaverage`` is whichever of its meshes fits.
    """
    standard_mesh = parse_standard_mesh(path_or_name)
    if path_or_name == FSAVERAGE and n_vertices:
        with suppress(ValueError):
            mesh_of_that_size = Space.with_vertices(n_vertices)
            if mesh_of_that_size.name == FSAVERAGE:
                standard_mesh = mesh_of_that_size

    if standard_mesh and hemi is None:
        raise InputError(
            f"{path_or_name}: no file's name says which hemisphere is meant. Give --hemi."
        )
    return SphereArgument(path_or_name, hemi, standard_mesh)


def read_sphere_pair(
    source_argument: SphereArgument, target_argument: SphereArgument
) -> tuple[DescribedSphere, DescribedSphere]:
    """Read the sphere to resample from and the sphere to resample to, in one space.

    Between opposite hemispheres of a symmetric space, the first is mirrored.
    """
    source = _read_in_own_space(source_argument)
    target = _read_in_own_space(target_argument)
    first = source.description
    second = target.description
    check_same_axes(first, second)

    is_across_sides = {first.hemi, second.hemi} == {"L", "R"}
    is_mirrored = first.is_symmetric and second.is_symmetric and first.space == second.space
    if is_across_sides and not is_mirrored:
        warn(
            f"{first.name} and {second.name} are of opposite hemispheres, whose spaces are "
            "unrelated, so the result matches no anatomy. Give spheres from a --symmetric run, or "
            "in fsLR."
        )
    elif not needs_conversion(first, second):
        check_same_space(first, second)

    if is_across_sides and is_mirrored:
        return DescribedSphere(source.sphere.mirrored(), first), target
    if not needs_conversion(first, second):
        return source, target

    # Two standard meshes meet in fsaverage's space, and two files in fs_LR's. Otherwise the
    # standard mesh is moved, and the file stays as it is.
    if bool(source_argument.standard_mesh) != bool(target_argument.standard_mesh):
        moves_source = bool(source_argument.standard_mesh)
    elif source_argument.standard_mesh:
        moves_source = first.space == FSLR
    else:
        moves_source = first.space == FSAVERAGE
        logger.info(
            "%s is in %s and %s is in %s, so the mapping between the two is applied.",
            first.name,
            first.space,
            second.name,
            second.space,
        )

    if moves_source:
        return _move_to_other_space(source, source_argument, partner=second), target
    return source, _move_to_other_space(target, target_argument, partner=first)


def _read_in_own_space(argument: SphereArgument) -> DescribedSphere:
    """Read and describe a standard mesh or a file."""
    path_or_name = argument.path_or_name
    mesh = argument.standard_mesh
    if mesh is None:
        sphere = read_sphere(path_or_name)
        _warn_if_sides_disagree(path_or_name)
        description = describe_sphere(path_or_name, sphere.vertices, argument.hemi)
        return DescribedSphere(sphere, description)

    hemi = str(argument.hemi)
    sphere = meshes.read_standard_sphere(mesh, hemi, _obtain_template_files(mesh, hemi))
    return DescribedSphere(sphere, describe_standard_mesh(path_or_name, mesh, hemi))


def _warn_if_sides_disagree(path: PathLike) -> None:
    """Warn if a sphere's header says that it is of the other hemisphere than its name does."""
    named_hemi = hemi_in_name(path)
    if named_hemi and read_marked_hemi(path) not in (None, named_hemi):
        warn(
            f"{path}: is named as of hemisphere {named_hemi}, which is taken, but its header says "
            "the other. Rename it, or correct it with wb_command -set-structure."
        )


def _move_to_other_space(
    moved: DescribedSphere, argument: SphereArgument, partner: SphereDescription
) -> DescribedSphere:
    """Place the standard mesh of fs_LR on fsaverage, or any sphere of fsaverage on fs_LR."""
    description = moved.description
    difference = (
        f"{description.name}: is in the space {description.space}, and {partner.name} is in "
        f"{partner.space}."
    )
    hemi = description.hemi or partner.hemi
    if hemi is None:
        raise InputError(f"{difference} Each hemisphere has its own mapping. Give --hemi.")
    try:
        template_files = _obtain_template_files(FSLR32, hemi)  # The mapping is among its files.
    except InputError as error:
        raise InputError(f"{difference} The mapping between them is needed. {error}") from error

    if argument.standard_mesh == FSLR32:
        sphere = meshes.read_sphere_on_fsaverage(FSLR32, hemi, template_files)
    else:
        warp = meshes.read_warp_to_fslr(hemi, template_files)
        with as_input_error(description.name, REMAKE_SPHERE):
            sphere = moved.sphere.moved(warp.deform(moved.sphere))
    return DescribedSphere(sphere, description)


def _obtain_template_files(mesh: Space, hemi: str) -> dict[str, str]:
    """Find or fetch the files that a mesh needs, keyed as the `meshes` module takes them."""
    templates = {
        key: meshes.standard_file_names(key, hemi) for key in meshes.required_file_keys([mesh])
    }
    path_by_template = find_or_fetch(templates.values(), fsaverage_folders())
    return {key: str(path_by_template[template]) for key, template in templates.items()}
