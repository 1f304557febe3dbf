"""Bring one scan's page into line with its results.

A page that is up to date is not written, and nothing that draws is imported for it.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ... import __version__
from ...defaults import DOMAINS, HEMIS, VOLUME
from ...io.atomic import write_bytes
from ...io.formats.tables import read_json
from ...io.stored.derivatives import skipped_note_path
from ...io.stored.entries import Entry
from ...io.stored.outputs import Role
from ...io.stored.pages import (
    Section,
    SectionHeader,
    fingerprint_source,
    is_current,
    kept_section_path,
    page_name,
    read_current_entries,
    read_sections,
)
from .request import AnyRequest, VolumeSectionRequest

_SKIPPED = "skipped"
_LABEL_ENDINGS = (".label.gii", "_dseg.nii.gz")
_MAX_WRITES = 5  # of one page, while another job keeps changing it


@dataclass(frozen=True)
class ScanPage:
    """The page of one scan, which need not exist.

    Attributes
    ----------
    folder
        The output folder.
    scan
        The scan's name, such as ``sub-01`` or ``sub-01_ses-a``.
    stored_atlases
        For each domain, what `read_stored_atlas` returns.
    """

    folder: Path
    scan: str
    stored_atlases: Mapping[str, Mapping[str, str | None]]

    @property
    def path(self) -> Path:
        """The page's file."""
        return self.folder / page_name(self.scan)

    def drop_outdated_sections(self) -> None:
        """Take out whatever shows a replaced result. A page that is left empty is removed."""
        self._assemble([])

    def update(self, requests: Sequence[AnyRequest]) -> None:
        """Draw those of the requested sections that the page lacks, and keep any other one."""
        sections = []
        for request in requests:
            section = self._find_or_draw(request)
            if section:
                sections.append(section)

        for section in sections:
            if section.header.hemi == VOLUME:  # No other job shares its work.
                continue
            kept_path = kept_section_path(self.folder, self.scan, section.header.hemi)
            if len(sections) == len(HEMIS):
                kept_path.unlink(missing_ok=True)
            elif read_sections(kept_path) != [section]:
                write_bytes(kept_path, section.format().encode())
        self._assemble(sections)

    def shows(self, request: AnyRequest) -> bool:
        """Return whether the page has a section on the request's registration."""
        verdict_path = self._inner_path(request.verdict_file)
        return any(verdict_path in section.header.sources for section in read_sections(self.path))

    def _inner_path(self, path: Path) -> str:
        """Return a result's path as the record has it."""
        return path.relative_to(self.folder).as_posix()

    def _find_or_draw(self, request: AnyRequest) -> Section | None:
        """Return a domain's section, which is drawn only if no stored one is the same.

        There is none if another run has outdated the registration in the meantime.
        """
        domain = request.outputs.domain
        entries = self._read_entries(domain)
        registration = entries.get(self._inner_path(request.verdict_file))
        if registration is None:
            return None
        labels = _find_labels(self.folder, registration, entries)

        verdict = read_json(request.verdict_file)
        warnings = _join_warnings(request, verdict["Warnings"])
        sources = {}
        for entry in (registration, *labels):
            sources[entry.output.path] = fingerprint_source(self.folder, entry)
        header = SectionHeader(
            hemi=domain,
            verdict=verdict["Verdict"],
            n_warnings=len(warnings),
            key=_hash_texts([registration.run.fingerprint(registration.output), *warnings]),
            sources=sources,
        )

        for section in self._read_kept_section(domain) + read_sections(self.path):
            if section.header == header:
                return section

        return Section(header, _draw_section(request, verdict, warnings, labels))

    def _assemble(self, new_sections: Sequence[Section]) -> None:
        """Write the page from the current sections, preferring the new ones.

        The other hemisphere's job may do the same at any moment. Each job looks again after it has
        written, so the one that writes last sees the work of both.
        """
        for _ in range(_MAX_WRITES):
            page_sections = read_sections(self.path)
            sections = self._choose_sections(new_sections, page_sections)
            if sections == page_sections:
                return
            if not sections:
                self.path.unlink(missing_ok=True)
                continue

            from ...reports.subject import render_subject_page  # slow to import

            summaries = [vars(section.header) for section in sections]
            parts = [section.format() for section in sections]
            write_bytes(self.path, render_subject_page(self.scan, summaries, parts).encode())

    def _choose_sections(
        self, new_sections: Sequence[Section], page_sections: Sequence[Section]
    ) -> list[Section]:
        """Return each domain's current section, or none if no domain has a result."""
        section_by_domain = {}
        for domain in DOMAINS:
            if skipped_note_path(self.folder, self.scan, domain).exists():
                continue
            entries = self._read_entries(domain)
            for section in [*new_sections, *self._read_kept_section(domain), *page_sections]:
                if section.header.hemi == domain and is_current(section, self.folder, entries):
                    section_by_domain[domain] = section
                    break
        if not section_by_domain:
            return []

        for domain in DOMAINS:
            note_path = skipped_note_path(self.folder, self.scan, domain)
            if note_path.exists():
                section_by_domain[domain] = _describe_skipped(domain, note_path)
        return [section_by_domain[domain] for domain in DOMAINS if domain in section_by_domain]

    def _read_kept_section(self, domain: str) -> list[Section]:
        """Read the section that a job with only this hemisphere kept, as a list of one or none."""
        return read_sections(kept_section_path(self.folder, self.scan, domain))

    def _read_entries(self, domain: str) -> dict[str, Entry]:
        """Read a domain's current results from the record."""
        return read_current_entries(self.folder, self.scan, domain, self.stored_atlases[domain])


def _draw_section(
    request: AnyRequest,
    verdict: Mapping[str, Any],
    warnings: Sequence[str],
    labels: Sequence[Entry],
) -> str:
    """Return the HTML of a section of either kind. Whatever draws is slow to import."""
    if isinstance(request, VolumeSectionRequest):
        from .volume_drawing import draw_volume_section

        return draw_volume_section(request, verdict, warnings, labels)

    from .drawing import draw_section

    return draw_section(request, verdict, warnings, labels)


def _join_warnings(request: AnyRequest, of_verdict: Sequence[str]) -> list[str]:
    """Return the verdict's warnings after their file's name, and then the request's others."""
    warnings = [f"{request.warned_file}: {warning}" for warning in of_verdict]
    for warning in dict.fromkeys(request.warnings):
        if not warning.endswith(tuple(of_verdict)):
            warnings.append(warning)
    return warnings


def _find_labels(folder: Path, registration: Entry, entries: Mapping[str, Entry]) -> list[Entry]:
    """Return the labels on the subject's own mesh or grid that came through this registration."""
    made_by = (registration.run.atlas, registration.run.registration)
    labels = []
    for path, entry in sorted(entries.items()):
        if entry.key.role != Role.LABELS or not path.endswith(_LABEL_ENDINGS):
            continue
        if (entry.run.atlas, entry.run.registration) == made_by and (folder / path).exists():
            labels.append(entry)
    return labels


def _describe_skipped(hemi: str, note_path: Path) -> Section:
    """Return the section of a hemisphere that was left out, which says why."""
    from ...reports.subject import render_skipped_section  # slow to import

    problems = note_path.read_text("utf-8", errors="replace").splitlines()
    header = SectionHeader(hemi=hemi, verdict=_SKIPPED, n_warnings=0, key=_hash_texts(problems))
    return Section(header, render_skipped_section(hemi, problems))


def _hash_texts(texts: Sequence[str]) -> str:
    """Return a hash of some texts and of this release."""
    return hashlib.sha256(json.dumps([__version__, *texts]).encode()).hexdigest()
