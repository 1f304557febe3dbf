"""The traits, and the input and output specs, that several Interfaces share.

Each function returns a new trait. Its ``metadata`` are Nipype's, such as ``mandatory=True``.
"""

from typing import Any, TypeAlias

from nipype.interfaces.base import File, InputMultiObject, OutputMultiObject, TraitedSpec, traits

from ..defaults import HEMIS, SMOOTHNESS
from ..io.spaces import FSAVERAGE
from .base import Inputs

Trait: TypeAlias = Any

_ANY_ATLAS = "an atlas file, a FreeSurfer .tif template, or 'fsaverage'"


def file(desc: str, **metadata: Any) -> Trait:
    """Return an input that takes one existing file, and makes its path absolute."""
    return File(exists=True, resolve=True, desc=desc, **metadata)


def files(desc: str, **metadata: Any) -> Trait:
    """Return an input that takes one existing file, or a list of them."""
    return InputMultiObject(File(exists=True, resolve=True), desc=desc, **metadata)


def optional_files(desc: str, **metadata: Any) -> Trait:
    """Return an input that takes a file for each subject, or "" for a subject that has none."""
    return InputMultiObject(_file_or_empty(), desc=desc, **metadata)


def named_files(desc: str) -> Trait:
    """Return an input that takes a dictionary, in which each name has a file for each subject.

    As in `optional_files`, that is one file or a list, with "" for a subject that has none.
    """
    file_or_empty = _file_or_empty()
    one_or_several = traits.Either(file_or_empty, traits.List(file_or_empty))
    return traits.Dict(traits.Str, one_or_several, desc=desc)


def _file_or_empty() -> Trait:
    """Return a trait that takes an existing file or the empty string."""
    return traits.Either(traits.Enum(""), File(exists=True, resolve=True))


def output_files(desc: str) -> Trait:
    """Return an output that is a list of files, or the file itself if there is only one."""
    return OutputMultiObject(File(exists=True), desc=desc)


def atlas(desc: str, choices: str = _ANY_ATLAS, **metadata: Any) -> Trait:
    """Return an input that takes a file or ``"fsaverage"``. Its description lists ``choices``."""
    atlas_file = File(exists=True, resolve=True)
    desc = f"{desc} Give {choices}."
    return traits.Either(traits.Enum(FSAVERAGE), atlas_file, desc=desc, **metadata)


def hemi(desc: str = "Hemisphere: 'L' or 'R'.", **metadata: Any) -> Trait:
    """Return the input that names the hemisphere."""
    return traits.Enum(*HEMIS, desc=desc, **metadata)


def smoothness(lowest: float = 0.25) -> Trait:
    """Return the input that sets how stiff a warp is. ``lowest`` is only for its description."""
    return traits.Float(
        SMOOTHNESS,
        usedefault=True,
        desc=f"Stiffness of the warp, as a factor from {lowest:g} to 8 (default: {SMOOTHNESS:g}). "
        "A larger one gives less distortion and a looser fit.",
    )


def weights() -> Trait:
    """Return the input that sets how much each feature guides a registration."""
    return traits.Dict(
        traits.Str,
        traits.Float,
        usedefault=True,
        desc="Weight of each feature, by name (default: 1 for each). For one of your own maps it "
        "is relative to sulcal depth. For 'sulc', 'curv' and 'shape' it multiplies the built-in "
        "weight. A weight of 0 leaves the feature out.",
    )


def in_atlas() -> Trait:
    """Return the input that says whether the subjects are among those that made the atlas."""
    return traits.Bool(
        False,
        usedefault=True,
        desc="Whether the atlas is a mean of these subjects (default: False). If so, each "
        "subject's fit is judged without its own contribution to the atlas.",
    )


def names() -> Trait:
    """Return the input that names each subject's output files."""
    return traits.List(
        traits.Str,
        desc="How the names of each subject's output files start (default: as the name of its "
        "input surface, or of its FreeSurfer folder).",
    )


def mirror() -> Trait:
    """Return the input that marks the subjects of the opposite hemisphere."""
    return InputMultiObject(
        traits.Bool,
        desc="For each subject, whether its files are of the opposite hemisphere and are to be "
        "taken as their mirror image (default: False for all).",
    )


def sulc(**metadata: Any) -> Trait:
    """Return the input that takes each subject's sulcal depth."""
    return optional_files(
        "Sulcal depth of each subject, of either sign (default, or for '': computed from the "
        "white surface).",
        **metadata,
    )


def curv(**metadata: Any) -> Trait:
    """Return the input that takes each subject's curvature."""
    return optional_files(
        "Curvature of each subject, of either sign (default, or for '': computed from the white "
        "surface).",
        **metadata,
    )


def mask() -> Trait:
    """Return the input that takes the vertices to use of each subject."""
    return optional_files(
        "Vertices to use of each subject, as a .label file or a map that is 0 elsewhere "
        "(default, or for '': all)."
    )


def exclude() -> Trait:
    """Return the input that takes the vertices to leave out of each subject."""
    return optional_files(
        "Vertices to leave out of each subject, such as a lesion's, as a .label file or a map "
        "that is 0 elsewhere (default, or for '': none)."
    )


def maps() -> Trait:
    """Return the input that takes the user's own features of each subject."""
    return named_files(
        "Further per-vertex maps that guide registration. Each name has a file for every subject."
    )


def measures() -> Trait:
    """Return the input that takes each subject's maps to analyse."""
    return named_files(
        "Per-vertex maps to analyse, such as thickness. Each name has a file for every subject."
    )


def descriptions() -> Trait:
    """Return the input that says what each measure is."""
    return traits.Dict(
        traits.Str,
        traits.Dict,
        usedefault=True,
        desc="What each measure is, by its name, as the fields of a sidecar such as MeasureKind "
        "(default: there are no measures).",
    )


def fixed_maps() -> Trait:
    """Return the input that takes the user's own features of a target subject."""
    return traits.Dict(
        traits.Str,
        File(exists=True, resolve=True),
        desc="Further per-vertex maps of the target subject, under the names that maps has.",
    )


def templates(hemisphere: str = "the hemisphere") -> Trait:
    """Return the input that takes one hemisphere's files of the standard meshes."""
    return traits.Dict(
        traits.Str,
        File(exists=True),
        usedefault=True,
        desc=f"Files of the standard meshes for {hemisphere}, by the template's name (default: "
        "none, which is enough for fsaverage5).",
    )


class HemisphereInputs(Inputs):
    """The inputs that describe each subject's hemisphere."""

    sphere = files("Spherical surface of each subject.", mandatory=True)
    sulc = sulc()
    curv = curv()
    white = files("White surface of each subject, on the mesh of its sphere.", mandatory=True)
    mirror = mirror()


class MaskedInputs(HemisphereInputs):
    """The inputs of hemispheres of which only some vertices may count."""

    mask = mask()
    exclude = exclude()


class FeatureInputs(MaskedInputs):
    """The inputs of hemispheres with everything that can guide their registration."""

    maps = maps()


class RegisteredInputs(MaskedInputs):
    """The inputs of hemispheres that are registered already."""

    sphere = files("Registered sphere of each subject.", mandatory=True)
    hemi = hemi(mandatory=True)


class TableInputs(Inputs):
    """The inputs of an Interface that writes a table about subjects."""

    rows = traits.List(
        traits.Dict,
        mandatory=True,
        desc="For each subject, the columns that start its rows, such as participant_id.",
    )


class RegistrationOutputs(TraitedSpec):
    """The outputs of a surface registration."""

    registered_sphere = output_files(
        "Registered sphere of each subject, as GIFTI: its own mesh, with each vertex at its place "
        "on the target."
    )
    quality = output_files(
        "JSON record of each subject: the method and its settings, the fit, the distortion, the "
        "number of folded triangles, and the verdict."
    )
    areal_strain = output_files(
        "Areal strain of each subject, as GIFTI: log2 of the change of area at each vertex."
    )
    shape_strain = output_files(
        "Shape strain of each subject, as GIFTI: log2 of the larger stretch over the smaller at "
        "each vertex."
    )


class AtlasOutputs(TraitedSpec):
    """The output of an Interface that makes an atlas."""

    atlas = File(
        exists=True, desc="Atlas file: the mean and variance of each feature, and the mean shape."
    )


class TableOutputs(TraitedSpec):
    """The outputs of an Interface that writes one table."""

    table = File(exists=True, desc="The table, as TSV.")
    out_files = output_files("The TSV table, and then the JSON sidecar that describes its columns.")
