"""Name the templates that spaces and meshes belong to, and tell apart atlases that share a name.

Every atlas that is built from a cohort is called ``study``, but each is a space of its own. It is
known by its *fingerprint*, a hash of its mean features.
"""

import functools
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...registration.features import fingerprint
from ..hashes import file_hash
from ..names import parse_entities
from ..spaces import FSAVERAGE, FSLR
from ..stored.atlas import atlas_settings, read_atlas
from .records import get_text

NATIVE = "native"
"""In place of a template's name: a subject's own mesh, or the space of its unregistered sphere."""

FSAVERAGE_SYM = "fsaverage_sym"
DHCP_ASYM = "dhcpAsym"

TARGET_FIELD = "Target"
"""The field of a sidecar or record that has the fingerprint of the atlas."""

_FINGERPRINT_LENGTH = 16  # hexadecimal digits, so that it fits a FreeSurfer surface's header

# These match whole labels, in any letter case.
_SPELLINGS_OF_TEMPLATE = {
    FSAVERAGE: r"fsaverage([3-7]|\d+k)?",
    FSLR: r"fs_?LR(\d+k)?",
    FSAVERAGE_SYM: r"fsaverage_?sym",
    DHCP_ASYM: r"dhcpAsym(40)?",
    "dhcpSym": r"dhcpSym(40)?",
    NATIVE: r"fsnative|native|individual|orig",
}
# These may stand anywhere in a name.
_WORD_OF_TEMPLATE = {
    FSAVERAGE: r"fsaverage(?!_?sym)|fsavg",
    FSLR: r"fs[_-]?LR|conte69",
    FSAVERAGE_SYM: r"fsaverage_?sym",
    NATIVE: r"(fs)?native",
}
# On a surface these say in which image's coordinates it lies, and nothing of its mesh or sphere.
_VOLUME_SPACE = re.compile(
    r"T[12]w|anat|ACPC|scanner|func|bold(ref)?|dwi|nativepro|MNI\w*", re.IGNORECASE
)

_TEMPLATE_ENTITY = re.compile(
    r"(?:^|[_.])(?P<key>space|tpl|from|to)-(?P<label>fsaverage_sym|fs_LR|[A-Za-z0-9]+)"
)

DISTINCT_TEMPLATES = frozenset(_SPELLINGS_OF_TEMPLATE) - {NATIVE}
"""The templates of which no two are in register. Of any other name we cannot tell."""


def parse_template_entities(name: str) -> dict[str, str]:
    """Return a name's entities, allowing for the ways in which tools bend BIDS to name a template.

    Those are a label with an underscore, and an entity in the last part: ``space-fs_LR.L.gii``.
    """
    entities = parse_entities(name)
    for match in _TEMPLATE_ENTITY.finditer(name):
        entities[match["key"]] = match["label"]
    return entities


def normalise_template(label: str | None) -> str | None:
    """Return our spelling of a template's name, or None if the label is that of no surface's."""
    if not label or _VOLUME_SPACE.fullmatch(label):
        return None
    for template, spellings in _SPELLINGS_OF_TEMPLATE.items():
        if re.fullmatch(spellings, label, re.IGNORECASE):
            return template
    return label


def template_among_words(name: str) -> str | None:
    """Return the template that a name mentions with any punctuation, unless it mentions several.

    One that the file is said to come from, as in ``fsaverage_to_native``, does not count.
    """
    templates = set()
    for template, word in _WORD_OF_TEMPLATE.items():
        pattern = rf"(?<![a-z])(?<!from[._-])({word})(?![a-z]|\d?(2[a-z]|[._-]to[._-]))"
        if re.search(pattern, name, re.IGNORECASE):
            templates.add(template)
    return templates.pop() if len(templates) == 1 else None


def template_of_reference(sidecar: Mapping[str, Any]) -> str | None:
    """Return the template that a sidecar's ``SpatialReference`` points to, if it has one."""
    reference = get_text(sidecar, "SpatialReference")
    if reference is None:
        return None
    if reference == "orig":
        return NATIVE
    entities = parse_entities(Path(reference).name)
    return normalise_template(entities.get("space") or entities.get("tpl"))


def template_of_folder(path: Path) -> str | None:
    """Return the average subject of FreeSurfer's, such as ``fsaverage5``, that a file is in."""
    # SUBJECTS_DIR usually has a link to fsaverage, and a subject may have links into it.
    for candidate in (path.absolute(), path.resolve()):
        folder = candidate.parent
        if folder.name in ("surf", "label"):
            folder = folder.parent
        template = normalise_template(folder.name)
        is_subject = folder != candidate.parent
        if is_subject and template in (FSAVERAGE, FSAVERAGE_SYM):
            return template
    return None


@dataclass(frozen=True)
class AtlasTrace:
    """What leads to the very atlas that a file was made with.

    Attributes
    ----------
    fingerprint : str or None
        The atlas's fingerprint, if the file's sidecar or header has it.
    file : Path or None
        The atlas of the output folder that the file is in. It may have been built again since.
    """

    fingerprint: str | None = None
    file: Path | None = None

    def find_fingerprint(self) -> str | None:
        """Return the fingerprint to record, which may mean reading the atlas."""
        if self.fingerprint:
            return self.fingerprint[:_FINGERPRINT_LENGTH]
        return next(iter(self._read_fingerprints()), None)

    def is_own_space(self) -> bool:
        """Return whether we registered the atlas's subjects, which gave it a space of its own.

        An average of another tool's spheres is in that tool's space, whatever it is called. Only
        the atlas's file tells which it is.
        """
        if self.file:
            with suppress(InputError):
                return bool(atlas_settings(self.file))
        return False

    def differs_from(self, other: "AtlasTrace") -> bool:
        """Return True if both atlases are known, and they are not one."""
        if self == other:
            return False
        are_recorded = self.fingerprint and other.fingerprint
        if are_recorded and self.find_fingerprint() == other.find_fingerprint():
            return False

        ours = self._list_fingerprints()
        theirs = other._list_fingerprints()
        return bool(ours and theirs) and ours.isdisjoint(theirs)

    def _list_fingerprints(self) -> set[str]:
        """Return every fingerprint under which the atlas may be recorded."""
        of_file = set(self._read_fingerprints())
        if self.fingerprint is None:
            return of_file
        recorded = self.fingerprint[:_FINGERPRINT_LENGTH]
        return of_file if recorded in of_file else {recorded}

    def _read_fingerprints(self) -> list[str]:
        """Return the fingerprints of the atlas's file. One that is damaged or absent has none."""
        if self.file:
            with suppress(InputError, OSError):
                return _read_fingerprints(self.file, file_hash(self.file))
        return []


@functools.lru_cache(maxsize=8)
def _read_fingerprints(atlas_file: Path, content_hash: str) -> list[str]:
    """Return the fingerprints of an atlas, of its mirror image, and of the ``.tif`` beside it.

    `content_hash` serves only as part of the cache's key, so that a changed file is read again.
    """
    atlas = read_atlas(atlas_file)
    versions = [atlas]
    if atlas.symmetric:  # A group run registers both sides to the left atlas.
        versions.append(atlas.mirrored())

    template_file = atlas_file.with_name(atlas_file.name.replace("atlas.npz", "folding.tif"))
    with suppress(InputError):
        versions.append(read_atlas(template_file))
    return [fingerprint(version.target.mean)[:_FINGERPRINT_LENGTH] for version in versions]


def trace_atlas(path: Path, template: str | None, fields: Mapping[str, Any]) -> AtlasTrace:
    """Return the trace of the atlas called `template`, from a file's place and recorded fields."""
    if template == NATIVE or template in DISTINCT_TEMPLATES:
        return AtlasTrace()

    atlas_file = _find_atlas_file(path, template) if template else None
    return AtlasTrace(get_text(fields, TARGET_FIELD), atlas_file)


def _find_atlas_file(path: Path, template: str) -> Path | None:
    """Return the atlas called `template` of the output folder that a file is in, if any."""
    folder = path.absolute().parent
    if folder.name == "anat":
        folder = folder.parent
    if folder.name.startswith("ses-"):
        folder = folder.parent
    if folder.name != "group" and not folder.name.startswith(("sub-", "tpl-")):
        return None

    hemi = parse_entities(path.name).get("hemi", "L")  # Maps of asymmetry are on the left mesh.
    atlas_file = folder.parent / f"tpl-{template}" / f"tpl-{template}_hemi-{hemi}_atlas.npz"
    return atlas_file if atlas_file.is_file() else None
