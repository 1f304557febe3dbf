"""What every layout offers: where one reconstruction's files are."""

import glob
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from ...registration.features import BUILT_IN
from ..names import bids_name
from ..subject import PARTS, SubjectFiles


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The names of the optional files to look for."""

    sphere: bool = True
    labels: str | None = None
    features: Sequence[str] = ()
    measures: Sequence[str] = ()
    mask: str | None = None
    exclude: str | None = None
    areas: Sequence[str] = ()
    registered: str | None = None


@dataclass(frozen=True)
class Scan:
    """One reconstruction. Its files are named whether or not they exist."""

    folder: Path
    participant: str
    session: str | None

    @property
    def name(self) -> str:
        return bids_name(self.participant, self.session)

    @property
    def origin(self) -> str:
        """The path that tells it from every other."""
        return str(self.folder)

    def part(self, hemi: str, name: str) -> Path:
        raise NotImplementedError

    def parcellations(self, hemi: str) -> dict[str, Path]:
        """Label files by the name of their parcellation."""
        raise NotImplementedError

    def labels(self, hemi: str, name: str) -> Path | None:
        return self.parcellations(hemi).get(name)

    def has(self, hemi: str) -> bool:
        return any(_if_there(self.part(hemi, name)) for name in PARTS)

    def map(self, hemi: str, name: str) -> Path:
        raise NotImplementedError

    def region(self, hemi: str, name: str) -> Path:
        """A mask, or one labelled area."""
        raise NotImplementedError

    def registered(self, hemi: str, name: str) -> Path:
        """A sphere that another tool registered."""
        raise NotImplementedError

    def files(self, hemi: str, wanted: Wanted) -> SubjectFiles:
        """What not every subject need have is None or left out if it is not there."""
        areas = {name: _if_there(self.region(hemi, name)) for name in wanted.areas}
        sphere = self.part(hemi, "sphere") if wanted.sphere else None
        return SubjectFiles(
            participant=self.participant,
            session=self.session,
            hemi=hemi,
            sphere=sphere and (sphere if wanted.registered else _if_there(sphere)),
            white=self.part(hemi, "white"),
            sulc=_if_there(self.part(hemi, "sulc")),
            curv=_if_there(self.part(hemi, "curv")),
            labels=self.labels(hemi, wanted.labels) if wanted.labels else None,
            maps={name: self.map(hemi, name) for name in wanted.features if name not in BUILT_IN},
            measures={name: self.map(hemi, name) for name in wanted.measures},
            mask=self.region(hemi, wanted.mask) if wanted.mask else None,
            exclude=_if_there(self.region(hemi, wanted.exclude)) if wanted.exclude else None,
            areas={name: path for name, path in areas.items() if path},
        )


def _if_there(path: Path) -> Path | None:
    """A broken link counts as there, so that it is reported."""
    return path if path.exists() or path.is_symlink() else None


def first_there(*paths: Path) -> Path:
    """The first that exists, if need be with its ending in another letter case; else the first."""
    return next(filter(_if_there, chain(paths, *map(_respelt, paths))), paths[0])


def _respelt(path: Path) -> Iterator[Path]:
    if found := re.search(r"(\.(surf|shape|func|label))?\.(gii|mgh|mgz|label)$", path.name):
        either = "".join(f"[{c}{c.upper()}]" for c in found[0])
        yield from sorted(path.parent.glob(glob.escape(path.name[: found.start()]) + either))
