"""Write the HTML of one scan's page: a section for each hemisphere, and the page round them."""

from collections.abc import Mapping, Sequence

from markupsafe import Markup

from ..qc.verdict import SOUND
from .render import DEPTH_COLOURS, VARIANCE_COLOURS, ColourScale
from .templating import Row, fill_template

STRAIN_COLOURS = {
    "strainJ": ColourScale(-1, 1, ("#542788", "#998ec3", "#f7f7f7", "#f1a340", "#b35806")),
    "strainR": ColourScale(0, 2, VARIANCE_COLOURS.colours),
}
"""The colours of each map of strain, as log2. They are the same on every page."""

MAX_NAMED_REGIONS = 100  # The names of more regions would take more room than the pictures.


def render_subject_page(scan: str, summaries: Sequence[Row], sections: Sequence[str]) -> str:
    """Return the HTML of a scan's page.

    Each hemisphere has a summary, with its ``hemi``, ``verdict`` and ``n_warnings``, and a section.
    """
    parts = [Markup(html) for html in sections]  # Their templates have escaped them already.
    return fill_template("subject.html", scan=scan, summaries=summaries, parts=parts, sound=SOUND)


def render_subject_section(
    *,
    hemi: str,
    atlas_name: str,
    method: str,
    verdict: Row,
    warnings: Sequence[str],
    pictures: Mapping[str, Sequence[str]],
    parcellations: Sequence[Row],
    is_masked: bool,
) -> str:
    """Return the HTML of one hemisphere's part of a scan's page.

    Parameters
    ----------
    hemi
        ``"L"`` or ``"R"``.
    atlas_name, method
        What the hemisphere was registered to, and by what.
    verdict
        The registration's sidecar, with its ``Quality``.
    warnings
        The warnings of registration and of screening.
    pictures
        The lateral and medial pictures of ``depth``, ``atlas``, ``strainJ`` and ``strainR``.
    parcellations
        Each parcellation's ``entities``, ``desc``, ``images`` and ``colours``.
    is_masked
        Whether part of the hemisphere did not guide the registration.
    """
    html = fill_template(
        "subject_section.html",
        hemi=hemi,
        atlas_name=atlas_name,
        method=method,
        quality=verdict["Quality"],
        warnings=warnings,
        pictures=pictures,
        parcellations=parcellations,
        is_masked=is_masked,
        depth=DEPTH_COLOURS,
        strain=STRAIN_COLOURS,
        max_named_regions=MAX_NAMED_REGIONS,
    )
    return html.encode(errors="replace").decode()  # A warning may name a path that is not UTF-8.


def render_skipped_section(hemi: str, problems: Sequence[str]) -> str:
    """Return the HTML that says why a hemisphere was left out."""
    return fill_template("subject_skipped.html", hemi=hemi, problems=problems)
