"""Resampling a file of any kind: maps, labels or a surface."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...defaults import INTERPOLATIONS
from ...errors import InputError
from ...io import files
from ...io.atomic import write_bytes
from ...io.files import PathLike, ends_in, is_cifti
from ...io.formats.contents import Contents
from ...io.limits import read_file
from ...io.names import hemi_in_name, other_side
from ...io.problems import check_count
from ...io.spaces import FSAVERAGE, FSLR32
from ...io.standard.meshes import CORTEX, cortex_of, template
from ...io.standard.sources import obtain
from ...io.subject import read_region_as_labels
from ...messages import collect_warnings, warn
from .contents import Request, resampled
from .spheres import End, named_space, read_spheres, side_of


def resample_file(
    source: PathLike,
    from_sphere: PathLike,
    to_sphere: PathLike,
    output: PathLike,
    *,
    interpolation: str = INTERPOLATIONS[0],
    area_surface: PathLike | None = None,
    hemi: str | None = None,
    kind: str | None = None,
) -> Path:
    """Write ``source``, which is on the mesh of ``from_sphere``, on the mesh of ``to_sphere``.

    A sphere is a file, or the name of a standard mesh. ``kind`` is one of ``VALUE_KINDS``,
    for where the file does not say what its values are.
    """
    how = Request(source, output, interpolation, area_surface, kind)
    if is_cifti(source):
        return _from_cifti(how, from_sphere, to_sphere, hemi)
    if is_cifti(output) and hemi is None and (twin := other_side(Path(source))) and twin.exists():
        sources = {str(hemi_in_name(path)): path for path in (source, twin)}
        sides = {
            side: _resampled_side(
                replace(how, source=path),
                _for_side(from_sphere, side),
                _for_side(to_sphere, side),
                side,
            )
            for side, path in sources.items()
        }
        return _write_cifti(output, sides, to_sphere)
    hemi = _hemi(hemi, [source, from_sphere, to_sphere], output)
    moved = _resampled_side(how, from_sphere, to_sphere, hemi)
    if not is_cifti(output):
        return files.write_contents(output, moved, hemi, source)
    if hemi is None:
        raise InputError(f"{output}: must say which hemisphere it holds. Give --hemi.")
    return _write_cifti(output, {hemi: moved}, to_sphere)


def _resampled_side(
    how: Request, from_sphere: PathLike, to_sphere: PathLike, hemi: str | None
) -> Contents:
    own = side_of(from_sphere) or side_of(how.source) or hemi
    old = End.of(from_sphere, own, _count(how.source) if from_sphere == FSAVERAGE else None)
    spheres = read_spheres(old, End.of(to_sphere, side_of(to_sphere) or hemi))
    contents = _read(how.source, from_sphere, len(spheres[0].vertices))
    return resampled(how, contents, from_sphere, *spheres)


def _from_cifti(how: Request, from_sphere: PathLike, to_sphere: PathLike, hemi: str | None) -> Path:
    """Onto a CIFTI file go both hemispheres, and onto any other, one."""
    from ...io.formats import cifti

    with files.as_input_error(how.source):
        dense = cifti.parse(read_file(how.source))
    if not is_cifti(how.output):
        hemi = _hemi(hemi, [from_sphere, to_sphere], how.output)
        if hemi is None and len(dense.sides) > 1:
            raise InputError(f"{how.output}: holds one hemisphere. Say which with --hemi.")
    hemi = hemi or (next(iter(dense.sides)) if len(dense.sides) == 1 else None)
    if hemi and hemi not in dense.sides:
        raise InputError(f"{how.source}: has no hemisphere {hemi}. Change --hemi.")
    if dense.others:
        warn(f"{how.output}: holds only the cortex of {how.source}, not its other structures.")
    sides = {}
    for side in [hemi] if hemi else dense.sides:
        ends = [s if hemi else _for_side(s, side) for s in (from_sphere, to_sphere)]
        count = len(dense.kept[side])
        old, new = read_spheres(
            End.of(ends[0], side_of(ends[0]) or side, count),
            End.of(ends[1], side_of(ends[1]) or side),
        )
        check_count(how.source, count, ends[0], len(old.vertices))
        sides[side] = resampled(how, dense.sides[side], ends[0], old, new)
    if is_cifti(how.output):
        return _write_cifti(how.output, sides, to_sphere)
    [(side, moved)] = sides.items()
    return files.write_contents(how.output, moved, side)


def _for_side(sphere: PathLike, hemi: str) -> PathLike:
    """One side's sphere stands for the other's too, which lies beside it."""
    if named_space(sphere) or hemi_in_name(sphere) == hemi:
        return sphere
    if twin := other_side(Path(sphere)):
        return twin
    raise InputError(f"{sphere}: its name does not lead to the other hemisphere's. Give --hemi.")


def _write_cifti(output: PathLike, sides: Mapping[str, Contents], mesh: PathLike) -> Path:
    """On the standard fsLR it holds the HCP's vertices; elsewhere, those that have a value."""
    from ...io.formats import cifti

    intent = next(k for k, ending in cifti.ENDINGS.items() if ends_in(output, ending))
    kept: dict[str, Any] = {
        h: np.isfinite(contents.columns).any(axis=1) for h, contents in sides.items()
    }
    if named_space(mesh) == FSLR32:
        found = obtain([template(CORTEX, hemi) for hemi in sides], [])
        kept = {h: cortex_of({CORTEX: str(found[template(CORTEX, h)])}) for h in sides}
    if len({contents.columns.shape[1] for contents in sides.values()}) > 1:
        raise InputError(
            f"{output}: cannot hold two sides with unlike numbers of maps. Give --hemi."
        )
    sides = {
        hemi: replace(own, layers=[replace(layer, intent=intent) for layer in own.layers])
        for hemi, own in sides.items()
    }
    return write_bytes(Path(output), cifti.format_dense(cifti.Dense(sides, kept)))


def _count(path: PathLike) -> int | None:
    """A file's vertices, if it says."""
    with suppress(InputError), collect_warnings():
        if not files.is_vertex_list(path):
            contents = files.read_contents(path)
            return len((contents.points or contents.layers[0]).values)
    return None


def _read(path: PathLike, mesh: PathLike, count: int) -> Contents:
    if files.is_vertex_list(path):
        return Contents.of_labels(read_region_as_labels(path, mesh, count))
    contents = files.read_contents(path, count)
    if contents.points is not None:
        check_count(path, len(files.read_surface(path)[0]), mesh, count)
    with files.as_input_error(path):
        if contents.layers or contents.points is None:
            check_count(path, len(contents.columns), mesh, count)
    return contents


def _hemi(given: str | None, inputs: list[PathLike], output: PathLike) -> str | None:
    """The hemisphere, on which the option and the inputs must agree."""
    said = {hemi: path for path in inputs if (hemi := side_of(path))}
    if given:  # overrules the files, for mapping one side onto the other on purpose
        return given
    if len(said) > 1:
        raise InputError(
            f"{said['L']}: is of the left hemisphere, but {said['R']} of the right. "
            "If that is meant, give the output's hemisphere with --hemi."
        )
    hemi = next(iter(said), hemi_in_name(output))
    if hemi_in_name(output) not in (None, hemi):
        raise InputError(
            f"{output}: is named as of the other hemisphere. Rename it, or give --hemi."
        )
    return hemi
