"""Register one subject and judge the result, as every command and Interface does.

A `Judge` holds a registration's target and settings. It gives each result a `Verdict`, which has
figures of its quality, and a warning for each way in which it looks wrong. The functions here
also issue those warnings, after the name of the subject's file.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

from ..geometry.arrays import Array
from ..geometry.hemisphere import Hemisphere
from ..geometry.sphere import Sphere
from ..io.checks import REMAKE_SPHERE
from ..io.endings import PathLike
from ..io.fsaverage import fsaverage
from ..io.problems import as_input_error
from ..messages import warn
from ..qc.quality import mean_areal_distortion
from ..qc.verdict import Judge, Verdict, find_match_warnings
from ..registration.features import Features, Target, extract_features
from ..registration.method import Method
from ..registration.settings import Settings
from ..registration.start.choice import find_start

if TYPE_CHECKING:
    from ..registration.spectral.correspondence import Match


def make_judge(target: Target, method: Settings, hemi: str | None, members: int = 0) -> Judge:
    """Return the judge of registrations to a target.

    Parameters
    ----------
    target : Target
        What the subjects are registered to.
    method : Settings
        The method that registers them.
    hemi : {"L", "R"} or None
        The hemisphere. If it is given, the judge may consult fsaverage to tell whether the target
        is of another species or age.
    members : int, default 0
        How many subjects the target is the mean of, if those to be judged are among them.
    """
    read_fsaverage: Callable[[], Target] | None = None
    if hemi:
        read_fsaverage = partial(_read_fsaverage_target, hemi)
    return Judge(target, method, members, read_fsaverage)


def _read_fsaverage_target(hemi: str) -> Target:
    """Return a hemisphere of fsaverage as a target of registration."""
    return fsaverage(hemi).target


def register_and_judge(
    path: PathLike, subject: Hemisphere, judge: Judge, features: Features | None = None
) -> tuple[Array, Verdict]:
    """Register a subject to the judge's target, by the judge's method, and judge the result.

    Parameters
    ----------
    path : path-like
        The file of the subject's sphere, which messages name.
    subject : Hemisphere
        The subject.
    judge : Judge
        The target and the method, which must be one that works on spheres.
    features : Features, optional
        The subject's features. By default they are extracted from it.

    Returns
    -------
    registered_vertices : ndarray of shape (n_vertices, 3)
        Where each of the subject's vertices lies on the target's sphere.
    verdict : Verdict
        The registration's figures and warnings.
    """
    features = features or extract_features(subject)
    method = cast(Method, judge.settings)

    start = find_start(features, judge.target, judge.settings)
    warp = method.register(features, judge.target, start)
    with as_input_error(path, REMAKE_SPHERE):
        registered_vertices = warp.deform(subject.sphere)

    verdict = judge(subject, registered_vertices, features, start)
    return registered_vertices, announce_warnings(path, verdict)


def judge_match(path: PathLike, match: "Match", registered: Array, judge: Judge) -> Verdict:
    """Judge the spectral match of a hemisphere, whose white surface is in the file ``path``.

    ``registered`` has shape (n_vertices, 3), and says where the match puts each vertex on the
    target's sphere. The subject has no sphere of its own, so the distortion is that of its surface.
    """
    surface = match.moving.surface
    subject = surface.on(Sphere.from_mesh(registered, surface.faces))
    verdict = judge(subject, registered)

    quality = dict(verdict.quality)
    quality["distortion"] = _distortion_of_surface(match)

    # If the result already looks wrong, the match is examined more closely for the cause.
    warnings = find_match_warnings(match, judge.settings, thorough=bool(verdict.warnings))
    warnings.update(verdict.warnings)
    return announce_warnings(path, replace(verdict, quality=quality, warnings=warnings))


def judge_bare_match(path: PathLike, match: "Match", method: Settings) -> Verdict:
    """Judge the spectral match of two surfaces that have no spheres, and need not be cortex."""
    distortion = _distortion_of_surface(match)
    n_folded_triangles = int(match.flipped().sum())
    quality = {"distortion": distortion, "folds": n_folded_triangles}
    return announce_warnings(path, Verdict(quality, find_match_warnings(match, method)))


def _distortion_of_surface(match: "Match") -> float:
    """Return how much a match changes the areas of the moving surface's triangles."""
    surface = match.moving.surface
    return mean_areal_distortion(surface.vertices, match.vertices, surface.faces)


def announce_warnings(path: PathLike, verdict: Verdict) -> Verdict:
    """Issue each of a verdict's warnings, after the name of its file, and return the verdict."""
    for warning in verdict.warnings.values():
        warn(f"{path}: {warning}")
    return verdict
