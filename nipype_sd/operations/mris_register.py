"""Register one sphere by Spherical Demons, from the files that FreeSurfer's mris_register takes."""

from pathlib import Path

from ..geometry.hemisphere import Hemisphere
from ..io.descriptions.spheres import describe_atlas, write_registered_sphere
from ..io.endings import PathLike
from ..io.names import hemi_in_name
from ..io.stored.atlas import atlas_identity, read_atlas
from ..io.subject import read_hemisphere
from ..registration.demons.algorithm import Demons
from ..registration.features import MASK, Features, extract_features
from .verdicts import make_judge, register_and_judge


def register_like_freesurfer(
    sphere_file: PathLike,
    sulc_file: PathLike,
    white_file: PathLike | None,
    atlas_file: PathLike,
    output_file: Path,
    *,
    smoothness: float,
    use_curvature: bool,
) -> Path:
    """Register a sphere to a ``.tif`` template, an atlas file or ``"fsaverage"``, and write it.

    Without ``white_file``, the ``?h.smoothwm`` beside the sphere is used, as mris_register does.
    If there is none, sulcal depth alone guides the registration.
    """
    hemi = hemi_in_name(sphere_file)
    if not hemi:
        _, hemi = atlas_identity(atlas_file)

    atlas = read_atlas(atlas_file, hemi)
    weights = {} if use_curvature else {"curv": 0.0}
    judge = make_judge(atlas.target, Demons(smoothness, weights), hemi)

    white_file = white_file or _find_smoothwm(sphere_file, hemi)
    if white_file:
        hemisphere = read_hemisphere(sphere_file, sulc_file, None, white_file)
        features = extract_features(hemisphere)
    else:
        hemisphere, features = _read_depth_alone(sphere_file, sulc_file)

    vertices, _ = register_and_judge(sphere_file, hemisphere, judge, features)
    space = describe_atlas(str(atlas_file), hemi, symmetric=atlas.symmetric)
    faces = hemisphere.sphere.faces
    return write_registered_sphere(output_file, vertices, faces, hemi, space, like=sphere_file)


def name_smoothwm(sphere_file: PathLike, hemi: str) -> Path:
    """Return where mris_register looks for a hemisphere's smoothed white surface."""
    return Path(sphere_file).with_name(f"{hemi.lower()}h.smoothwm")


def _find_smoothwm(sphere_file: PathLike, hemi: str | None) -> Path | None:
    """Return the hemisphere's smoothed white surface, if it lies beside the sphere."""
    if hemi is None:
        return None
    smoothwm = name_smoothwm(sphere_file, hemi)
    return smoothwm if smoothwm.exists() else None


def _read_depth_alone(sphere_file: PathLike, sulc_file: PathLike) -> tuple[Hemisphere, Features]:
    """Read a subject that has no white surface, and return it with only its depth as a feature."""
    # A Hemisphere must have curvature and a white surface. The depth and the sphere stand in for
    # those, and the features that come of them are dropped.
    hemisphere = read_hemisphere(sphere_file, sulc_file, curv=sulc_file, white=sphere_file)
    all_features = extract_features(hemisphere)
    features = {name: values for name, values in all_features.items() if name in ("sulc", MASK)}
    return hemisphere, features
