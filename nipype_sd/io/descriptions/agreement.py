"""Check that two descriptions agree, wherever two spheres meet, or a map and its sphere.

==========================================  ===================================================
two spheres that are                        are
==========================================  ===================================================
in fsaverage and in fs_LR                   converted, by a caller that can; otherwise refused
in two other spaces that we know to differ  refused
in spaces with two names, of which we do    used, with a warning
not know one
not both registered, or not to one subject  used, with a warning
not both described                          used, with a note of what is assumed
==========================================  ===================================================
"""

import logging
from pathlib import Path

from ...errors import InputError
from ...messages import warn
from ..endings import PathLike, is_cifti
from ..spaces import FSAVERAGE, FSLR
from . import Source
from .meshes import MeshDescription
from .spheres import SphereDescription, find_axes, is_same_signature
from .templates import DISTINCT_TEMPLATES, NATIVE, normalise_template, parse_template_entities

logger = logging.getLogger(__name__)

_N_FSLR_VERTICES = (32_492, 59_292)  # Its finest mesh has as many as fsaverage's.

_GIVE_ONE_SPACE = (
    "Give two spheres in one space: nipype-sd --output-spaces fsaverage writes a study's spheres "
    "in fsaverage, and sdtool register puts a subject there or on a study's atlas."
)


def needs_conversion(first: SphereDescription, second: SphereDescription) -> bool:
    """Return whether two spheres are in the two spaces between which the mapping is known."""
    return {first.space, second.space} == {FSAVERAGE, FSLR}


def check_same_space(
    first: SphereDescription, second: SphereDescription, remedy: str = _GIVE_ONE_SPACE
) -> None:
    """Refuse two spheres that are known to be in different spaces, and warn if they may be.

    `remedy` says what to do about spheres of two templates.
    """
    if first.space is None or second.space is None:
        _note_unknown_space(first, second)
    elif _is_named_after_subject(first, second) or _is_named_after_subject(second, first):
        return
    elif NATIVE in (first.space, second.space):
        _warn_unless_one_subjects_space(first, second)
    elif first.space != second.space:
        difference = (
            f"{first.name}: is in the space {first.space}{_cite(first.source)}, but "
            f"{second.name} is in {second.space}{_cite(second.source)}."
        )
        if _has_own_space(first) and _has_own_space(second):
            raise InputError(f"{difference} The two spaces are not in register. {remedy}")
        warn(f"{difference} Unless the two spaces are one, the result matches no anatomy. {remedy}")
    elif _are_on_two_atlases(first, second):
        difference = (
            f"{first.name} and {second.name} are in different spaces: both are called "
            f"{first.space}, but they come from two atlases."
        )
        if _has_own_space(first) and _has_own_space(second):
            raise InputError(f"{difference} {remedy}")
        warn(f"{difference} Unless those are in register, the result matches no anatomy. {remedy}")


def _is_named_after_subject(sphere: SphereDescription, target: SphereDescription) -> bool:
    """Return True for FreeSurfer's ``lh.NAME.sphere.reg`` and a sphere of the subject ``NAME``."""
    is_other_template = sphere.space != NATIVE and sphere.space not in DISTINCT_TEMPLATES
    folder = Path(target.name).absolute().parent
    return is_other_template and folder.name == "surf" and folder.parent.name == sphere.space


def _cite(source: Source) -> str:
    """Return the words that say where a fact came from, unless the user stated it."""
    if source in (Source.OPTION, Source.DEFAULT):
        return ""
    return f" according to {source.value}"


def _has_own_space(sphere: SphereDescription) -> bool:
    """Return whether a sphere's template is known to be in register with no other."""
    return sphere.space in DISTINCT_TEMPLATES or sphere.atlas.is_own_space()


def _are_on_two_atlases(first: SphereDescription, second: SphereDescription) -> bool:
    """Return whether two spheres, whose spaces have one name, are known to be on two atlases."""
    is_across_sides = {first.hemi, second.hemi} == {"L", "R"}
    if is_across_sides and not (first.atlas.file or second.atlas.file):
        return False  # Only its file shows that two fingerprints are a symmetric atlas's sides.
    return first.atlas.differs_from(second.atlas)


def _note_unknown_space(first: SphereDescription, second: SphereDescription) -> None:
    """Say what is assumed of two spheres, of which one or both are in no known space."""
    unknown, other = (first, second) if first.space is None else (second, first)
    if other.space is None and _are_on_two_atlases(first, second):
        warn(
            f"{first.name} and {second.name} were registered to two targets, according to their "
            "sidecars. Unless those are in one space, the result matches no anatomy. Register both "
            "to one target."
        )
    if other.space in (None, NATIVE):
        return

    assumption = (
        f"{unknown.name}: is taken to be registered to {other.space}, as neither its name nor a "
        "sidecar says what it is registered to."
    )
    # Most tools register to fsaverage, so fs_LR is the less likely guess.
    if other.space == FSLR and other.source == Source.OPTION:
        warn(
            f"{assumption} If it is registered to fsaverage, write "
            f'{{"Space": "fsaverage"}} into {unknown.name}.json.'
        )
    elif other.space == FSAVERAGE and unknown.n_vertices in _N_FSLR_VERTICES:
        warn(
            f"{assumption} But it has as many vertices as fs_LR, and if it lies in that space the "
            f'result matches no anatomy. Write {{"Space": "fsLR"}} or {{"Space": "fsaverage"}} '
            f"into {unknown.name}.json."
        )
    else:
        logger.info("%s", assumption)


def _warn_unless_one_subjects_space(first: SphereDescription, second: SphereDescription) -> None:
    """Warn unless each sphere is one and the same unregistered sphere, or is registered to it."""
    native, other = (first, second) if first.space == NATIVE else (second, first)
    if other.space != NATIVE:
        state = "is unregistered"
        if not native.is_unregistered:
            state = "is registered only to a subject's unregistered sphere"
        warn(
            f"{native.name}: {state}{_cite(native.source)}, but {other.name} is in the space "
            f"{other.space}, so the result matches no anatomy. Give a sphere that is registered "
            f"to {other.space}. FreeSurfer's lh.sphere.reg is in fsaverage, and sdtool register "
            "makes one for any target."
        )
        return

    are_of_two_subjects = _are_two_subjects(first.native_subject, second.native_subject)
    if is_same_signature(first.native_sphere, second.native_sphere) and not are_of_two_subjects:
        return

    are_unregistered = first.is_unregistered and second.is_unregistered
    state = "are both unregistered" if are_unregistered else "are not registered to each other"
    warn(
        f"{first.name} and {second.name} {state}, so they are in different spaces and the result "
        "matches no anatomy. Give spheres that are registered to one target, such as each "
        "subject's lh.sphere.reg, or register one subject to the other with sdtool register."
    )


def _are_two_subjects(first: str | None, second: str | None) -> bool:
    """Return whether two subjects' labels are both known, and differ."""
    return bool(first and second) and first != second


def check_same_axes(first: SphereDescription, second: SphereDescription) -> None:
    """Warn if 3D Slicer has marked one sphere as in LPS, and the other is in RAS."""
    sphere_by_axes = {find_axes(first): first, find_axes(second): second}
    if sphere_by_axes.keys() == {"LPS", "RAS"}:
        warn(
            f"{sphere_by_axes['LPS'].name}: is marked as in LPS, but {sphere_by_axes['RAS'].name} "
            "is in RAS. Their coordinates are used as they are, so the two may be half a turn "
            "apart. Save the first in RAS from 3D Slicer."
        )


def check_name_suits_space(output: Path, target: SphereDescription) -> None:
    """Warn if a registered sphere is to be named as in a standard space that its target is not."""
    named_space = normalise_template(parse_template_entities(output.name).get("space"))
    if named_space not in DISTINCT_TEMPLATES or target.space in (None, named_space):
        return

    state = "is a subject's own sphere" if target.space == NATIVE else f"is in {target.space}"
    warn(
        f"{output}: is named as in the space {named_space}, but it is registered to {target.name}, "
        f"which {state}. Rename it, or register to a target in {named_space}."
    )


def _is_of_another_atlas(path: PathLike, mesh: MeshDescription, sphere: SphereDescription) -> bool:
    """Return whether a file and a sphere are on the meshes of two atlases that have one name."""
    if is_cifti(path) and sphere.hemi == "R":
        return False  # A CIFTI file of both sides records the left atlas alone.
    return mesh.atlas.differs_from(sphere.mesh.atlas)


def check_same_mesh(path: PathLike, mesh: MeshDescription, sphere: SphereDescription) -> None:
    """Warn if a file that has as many vertices as a sphere is described as on another mesh."""
    expected = sphere.mesh
    other_mesh = str(expected)
    if mesh.template and expected.template and mesh.template != expected.template:
        source = mesh.source
    elif expected.template == NATIVE and _are_two_subjects(mesh.subject, expected.subject):
        source = mesh.source if mesh.template else Source.NAME
    elif mesh.template == expected.template and _is_of_another_atlas(path, mesh, sphere):
        source = mesh.source
        other_mesh = f"that of another atlas called {expected.template}"
    else:
        return

    warn(
        f"{path}: is on {mesh}{_cite(source)}, but {sphere.name} is on {other_mesh}. That is a "
        "different mesh with as many vertices, so the result may match no anatomy. Give the "
        "sphere of the file's own mesh."
    )
