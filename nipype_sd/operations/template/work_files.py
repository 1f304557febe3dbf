"""Write and read the files that pass between the nodes that build a volume template.

They are archives, like a template, but no later release need read them, so they may change.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...atlas.volume.brain import Brain, BrainSummary
from ...atlas.volume.draft import Draft
from ...atlas.volume.fitting import RoundFit
from ...atlas.volume.rounds import Member
from ...atlas.volume.sums import VolumeSums
from ...geometry.arrays import Array, as_float
from ...io.endings import PathLike
from ...io.stored.archive import open_archive, write_archive
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.transform import Transform

_VERSION = 1


class BatchSums(NamedTuple):
    """One batch's sums, a description of each of its brains, and the images that it left out."""

    sums: VolumeSums
    members: list[Member]
    left_out: list[str]


def write_brain(path: Path, brain: Brain, source: PathLike, *, summarise: bool = False) -> Path:
    """Write a prepared brain in half precision, with the name of the image that it is from."""
    header: dict[str, Any] = {"source": str(source), "view_shape": brain.field_of_view.shape}
    if summarise:
        header["summary"] = brain.summarise()

    is_mask = brain.inside.dtype == bool
    arrays = {
        "values": brain.image.values.astype(np.float16),
        "inside": brain.inside if is_mask else brain.inside.astype(np.float16),
        "affine": brain.image.affine,
        "view_affine": brain.field_of_view.affine,
    }
    if brain.image.exclude is not None:
        arrays["exclude"] = brain.image.exclude
    return write_archive(path, "brain", _VERSION, header, arrays)


def read_prepared_brain(path: PathLike) -> Brain:
    """Read a file from `write_brain`."""
    with open_archive(path, "brain", _VERSION) as (header, arrays):
        image = Volume(as_float(arrays["values"]), arrays["affine"], exclude=arrays.get("exclude"))
        field_of_view = VoxelGrid(tuple(header["view_shape"]), arrays["view_affine"])
        return Brain(image, as_float(arrays["inside"]), field_of_view)


def read_summary(path: PathLike) -> BrainSummary:
    """Read only the summary of a file from `write_brain`."""
    with open_archive(path, "brain", _VERSION) as (header, _):
        return BrainSummary(*header["summary"])


def read_source(path: PathLike) -> str:
    """Read only the name of the image that a file from `write_brain` is from."""
    with open_archive(path, "brain", _VERSION) as (header, _):
        return str(header["source"])


def write_fit(path: Path, fit: RoundFit) -> Path:
    """Write one brain's registration in one round, with its velocity in half precision."""
    header = {"agreement": fit.agreement, "is_sound": fit.is_sound}
    arrays = {
        "affine": fit.transform.affine,
        "grid_affine": fit.transform.space.affine,
        "velocity": fit.transform.velocity.astype(np.float16),
    }
    return write_archive(path, "fit", _VERSION, header, arrays)


def read_fit(path: PathLike) -> RoundFit:
    """Read a file from `write_fit`."""
    with open_archive(path, "fit", _VERSION) as (header, arrays):
        velocity = as_float(arrays["velocity"])
        grid = VoxelGrid(velocity.shape[:3], arrays["grid_affine"])
        transform = Transform(arrays["affine"], grid, velocity)
        return RoundFit(transform, header["agreement"], header["is_sound"])


def write_draft(path: Path, draft: Draft, rows: Sequence[Mapping[str, float]]) -> Path:
    """Write a draft, with the table's rows of all the rounds that led to it."""
    header = {
        "number": draft.number,
        "voxel_size": draft.voxel_size,
        "usual_agreement": draft.usual_agreement,
        "rows": list(rows),
    }
    arrays = {
        "affine": draft.grid.affine,
        "mean": draft.mean,
        "probability": draft.probability,
        "to_previous": draft.to_previous,
    }
    return write_archive(path, "draft", _VERSION, header, arrays)


def read_draft(path: PathLike) -> tuple[Draft, list[dict[str, float]]]:
    """Read a file from `write_draft`."""
    with open_archive(path, "draft", _VERSION) as (header, arrays):
        mean = arrays["mean"]
        draft = Draft(
            grid=VoxelGrid(mean.shape, arrays["affine"]),
            mean=mean,
            probability=arrays["probability"],
            to_previous=arrays["to_previous"],
            number=header["number"],
            voxel_size=header["voxel_size"],
            usual_agreement=header["usual_agreement"],
        )
        return draft, header["rows"]


def write_sums(path: Path, batch: BatchSums) -> Path:
    """Write what one batch adds to an average."""
    header = {"subjects": batch.sums.subjects, "members": batch.members, "left_out": batch.left_out}
    totals = {name: _narrow(total) for name, total in batch.sums.totals.items()}
    return write_archive(path, "volume sums", _VERSION, header, totals)


def _narrow(total: Array) -> Array:
    """Return integers in 32 bits if they all fit, which halves the work folder's largest files."""
    limits = np.iinfo(np.int32)
    if limits.min <= total.min() and total.max() <= limits.max:
        return total.astype(np.int32)
    return total


def read_all_sums(paths: Sequence[PathLike]) -> BatchSums:
    """Read files from `write_sums`, one at a time, and return them as if of one batch."""
    total = BatchSums(VolumeSums(), [], [])
    for path in paths:
        with open_archive(path, "volume sums", _VERSION) as (header, arrays):
            totals = {name: arrays[name] for name in arrays if name != "header"}
            total.sums.add_sums(VolumeSums(header["subjects"], totals))
            total.members.extend(Member(*fields) for fields in header["members"])
            total.left_out.extend(header["left_out"])
    return total
