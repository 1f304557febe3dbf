"""Read one hemisphere's values from a user's file, and check that it is of that side and mesh."""

from pathlib import Path

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.checks import check_marked_hemi
from ...io.descriptions.meshes import describe_mesh
from ...io.endings import is_cifti
from ...io.files import read_maps
from ...io.formats import cifti
from ...io.limits import read_file
from ...io.names import hemi_in_name
from ...io.problems import as_input_error
from ...io.spaces import Space
from ...messages import warn


def read_values_on(space: Space, hemi: str, path: Path) -> Array:
    """Read a file's one map of a hemisphere, (n_vertices,), which must be on a standard mesh."""
    if is_cifti(path):
        with as_input_error(path, "Choose the other with --hemi."):
            sides = cifti.parse(read_file(path)).sides
            if hemi not in sides:
                raise ValueError(f"it has no cortex of hemisphere {hemi}")
        values = sides[hemi].columns
    else:
        values = read_maps(path)
        check_marked_hemi(path, hemi)

    if len(values) != space.vertices:
        try:
            remedy = f"Give files on one mesh, and name it: this is on {_name_mesh(len(values))}."
        except ValueError:
            remedy = "Resample it to that mesh, as sdtool resample can."
        raise InputError(
            f"{path}: has {len(values)} vertices, but --space {space} has {space.vertices}. "
            f"{remedy}"
        )
    if values.shape[1] != 1:
        raise InputError(f"{path}: has {values.shape[1]} maps. Give each a file of its own.")
    return values[:, 0]


def _name_mesh(n_vertices: int) -> str:
    """Return the option for the standard mesh of this size. Raise ValueError if there is none."""
    return f"--space {Space.with_vertices(n_vertices)}"


def check_named_hemi(path: Path, hemi: str, name: Path | None = None) -> None:
    """Refuse a file whose name says that it is of the other side. ``name`` may stand in for it."""
    named_hemi = hemi_in_name(name or path)
    if named_hemi and named_hemi != hemi and not is_cifti(path):
        raise InputError(
            f"{path}: is named as of hemisphere {named_hemi}, but would be used for {hemi}. "
            "Put {hemi} where the name has the side, or correct --hemi."
        )


def warn_of_other_mesh(path: Path, space: Space) -> None:
    """Warn if a file that has a standard mesh's number of vertices says that it is on another."""
    mesh = describe_mesh(path)
    if mesh.template and mesh.template != space.name:
        warn(
            f"{path}: is on {mesh} according to {mesh.source.value}, but is taken to be on "
            f"{space}, which has as many vertices. If it is not, clusters and regions match no "
            "anatomy: resample it first."
        )
