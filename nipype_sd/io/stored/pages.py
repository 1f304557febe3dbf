"""Read the subjects' pages, and tell whether they still show the folder's results.

A scan's *page* has a *section* for each hemisphere, or for the volume. Each section starts with a
comment, its *header*, that says what it shows. So one section can be kept while another is drawn.

The two hemispheres may be in jobs that run at once, and that overwrite each other's page. A job
that has only one hemisphere therefore keeps its section in ``logs`` too, where the other finds it.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..hashes import file_hash
from .derivatives import log_path
from .entries import Entry
from .outputs import Role
from .record import GROUP, part_path, read_part

# Users' text is escaped, so it cannot hold these.
_HEADER_START = "<!-- section "
_HEADER_END = " -->\n"
_SECTION_END = "\n<!-- end of section -->"
_PAGE_END = "</html>"

_SEAL = "sha256"  # the field of a stored header by which a damaged section is known


@dataclass(frozen=True, kw_only=True)
class SectionHeader:
    """What one hemisphere's section shows.

    Attributes
    ----------
    hemi
        ``"L"``, ``"R"`` or ``"volume"``.
    verdict
        The verdict on the registration, or ``"skipped"``.
    n_warnings
        How many warnings the section lists.
    key
        A hash of the section's texts, and of the version that wrote it.
    sources
        The fingerprint of each result that it shows, by its path inside the output folder.
    """

    hemi: str
    verdict: str
    n_warnings: int
    key: str
    sources: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """One hemisphere's part of a page."""

    header: SectionHeader
    html: str

    def format(self) -> str:
        """Return the HTML between the two comments by which `read_sections` finds it."""
        fields = {**asdict(self.header), _SEAL: _hash_text(self.html)}
        header = json.dumps(fields).replace(">", r"\u003e")
        return f"{_HEADER_START}{header}{_HEADER_END}{self.html}{_SECTION_END}"


def page_name(scan: str) -> str:
    """Return the name of a scan's page, such as ``sub-01.html`` or ``sub-01_ses-a.html``."""
    return f"{scan}.html"


def find_scans_with_pages(folder: Path) -> set[str]:
    """Return the names of the scans that have a page in an output folder."""
    return {path.stem for path in folder.glob(page_name("sub-*"))}


def kept_section_path(folder: Path, scan: str, hemi: str) -> Path:
    """Return where a job that has only this hemisphere keeps its section."""
    return log_path(folder, scan, hemi, "section.txt")


def read_sections(path: Path) -> list[Section]:
    """Read the sections in a page or a kept section. A missing or damaged file has none."""
    sections = []
    try:
        text = path.read_bytes().decode()
        if not text.rstrip().endswith((_PAGE_END, _SECTION_END)):
            return []
        for piece in text.split(_HEADER_START)[1:]:
            header, rest = piece.split(_HEADER_END, 1)
            html, _ = rest.split(_SECTION_END, 1)
            fields = dict(json.loads(header))
            if fields.pop(_SEAL, None) != _hash_text(html):
                return []
            sections.append(Section(SectionHeader(**fields), html))
    except (FileNotFoundError, ValueError, TypeError):
        return []
    return sections


def read_stored_atlas(folder: Path, hemi: str) -> dict[str, str | None]:
    """Return the fingerprint of the atlas that the last group run stored, by its name."""
    path = part_path(folder, GROUP, hemi)
    if not path.exists():
        return {}
    last_run = read_part(path).runs[-1]
    return {last_run.atlas_name: last_run.atlas}


def read_current_entries(
    folder: Path, scan: str, hemi: str, stored_atlas: Mapping[str, str | None]
) -> dict[str, Entry]:
    """Return those of a hemisphere's results that no later run has outdated, by their paths.

    Only the scan's own part of the record is read, so the cost does not grow with the cohort.
    """
    path = part_path(folder, scan, hemi)
    if not path.exists():
        return {}

    entries = {}
    for run in read_part(path).runs:
        if stored_atlas.get(run.atlas_name, run.atlas) != run.atlas:
            continue
        for output in run.outputs:
            if not output.stale:
                entries[output.path] = Entry(scan, hemi, run, output)
    return entries


def fingerprint_source(folder: Path, entry: Entry) -> str:
    """Return what changes whenever a result is replaced by another."""
    # The record does not tell one release's registration from another's, but its figures do.
    if entry.key.role == Role.REGISTRATION and (folder / entry.output.path).exists():
        return file_hash(folder / entry.output.path)
    return entry.run.fingerprint(entry.output)


def is_current(section: Section, folder: Path, entries: Mapping[str, Entry]) -> bool:
    """Return whether a section shows results, and they are all among the current entries."""
    for path, fingerprint in section.header.sources.items():
        if path not in entries or fingerprint_source(folder, entries[path]) != fingerprint:
            return False
    return bool(section.header.sources)


def _hash_text(text: str) -> str:
    """Return the SHA-256 of a text."""
    return hashlib.sha256(text.encode()).hexdigest()
