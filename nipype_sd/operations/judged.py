"""Registering one subject and judging the result, as every command and Interface does."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

from ..geometry.arrays import Array
from ..geometry.hemisphere import Hemisphere
from ..geometry.sphere import Sphere
from ..io.checks import REMAKE_SPHERE
from ..io.files import PathLike, as_input_error
from ..io.fsaverage import fsaverage
from ..messages import warn
from ..qc.quality import stretch
from ..qc.verdict import Judge, Verdict, doubts_of_match
from ..registration.features import Features, Target, extract_features
from ..registration.method import Method
from ..registration.settings import Settings
from ..registration.start.choice import find_start

if TYPE_CHECKING:
    from ..registration.spectral.correspondence import Match


def judge_for(target: Target, method: Settings, hemi: str | None, members: int = 0) -> Judge:
    standard: Callable[[], Target] | None = partial(_standard, hemi) if hemi else None
    return Judge(target, method, members, standard)


def _standard(hemi: str) -> Target:
    return fsaverage(hemi).target


def register_and_judge(
    path: PathLike, subject: Hemisphere, judge: Judge, features: Features | None = None
) -> tuple[Array, Verdict]:
    """The subject's vertices on the judge's target. Messages name ``path``, its sphere."""
    features, method = features or extract_features(subject), judge.settings
    start = find_start(features, judge.target, method)
    warp = cast(Method, method).register(features, judge.target, start)
    with as_input_error(path, REMAKE_SPHERE):
        vertices = warp.deform(subject.sphere)
    return vertices, announced(path, judge(subject, vertices, features, start))


def judge_match(path: PathLike, found: "Match", registered: Array, judge: Judge) -> Verdict:
    """The verdict on a subject that had no sphere: its distortion is of the surface."""
    surface = found.moving.surface
    verdict = judge(surface.on(Sphere.from_mesh(registered, surface.faces)), registered)
    quality = {
        **verdict.quality,
        "distortion": stretch(surface.vertices, found.vertices, surface.faces),
    }
    doubts = doubts_of_match(found, judge.settings, thorough=bool(verdict.doubts))
    doubts |= verdict.doubts
    return announced(path, replace(verdict, quality=quality, doubts=doubts))


def judge_bare_match(path: PathLike, found: "Match", method: Settings) -> Verdict:
    """The verdict on a match of two surfaces that need not be cortex."""
    distortion = stretch(found.moving.surface.vertices, found.vertices, found.moving.surface.faces)
    quality = {"distortion": distortion, "folds": int(found.flipped().sum())}
    return announced(path, Verdict(quality, doubts_of_match(found, method)))


def announced(path: PathLike, verdict: Verdict) -> Verdict:
    for doubt in verdict.doubts.values():
        warn(f"{path}: {doubt}")
    return verdict
