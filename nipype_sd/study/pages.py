"""Writing each scan's page, once a run's results are in the output folder.

A page is drawn from the published results, and is no step of the workflow. So a missing page is
made without registering again, and it can show a hemisphere that another job did.
"""

from collections import defaultdict
from collections.abc import Sequence

from ..defaults import DOMAINS
from ..io.stored.derivatives import ScanFiles
from ..io.stored.pages import find_scans_with_pages, page_name, read_stored_atlas
from ..operations.pages.request import AnyRequest, SectionRequest, VolumeSectionRequest
from ..operations.pages.update import ScanPage
from ..plugins.workers import map_in_workers
from ..progress import ProgressBar
from ..workflows.plan import AnyPlan, HemispherePlan, VolumePlan
from .options import Options
from .provenance import read_subject_warnings
from .resources import Resources

_PROGRESS_DELAY_SECONDS = 2


def update_pages(options: Options, plans: Sequence[AnyPlan], resources: Resources) -> None:
    """Take replaced results out of the pages, and draw what is missing unless ``--no-report``.

    The group level makes no new pages. It draws again those that it has outdated, because its
    report links to them.
    """
    folder = plans[0].outputs.folder
    if options.level == "group":  # A new atlas outdates the pages of scans outside the run too.
        scans_with_pages = find_scans_with_pages(folder)
        scans = scans_with_pages
    else:
        scans = set()
        for plan in plans:
            scans.update(subject.name for subject in plan.subjects)
            scans.update(plan.skipped)
        scans_with_pages = {scan for scan in scans if (folder / page_name(scan)).exists()}

    requests_by_scan = {} if options.no_report else _list_requests(plans, scans)
    stored_atlases = {domain: read_stored_atlas(folder, domain) for domain in DOMAINS}
    tasks = []
    for scan in sorted(scans):
        page = ScanPage(folder, scan, stored_atlases)
        # Drawing takes long and may be interrupted, so what is outdated goes first.
        if scan in scans_with_pages:
            page.drop_outdated_sections()
        if scan not in requests_by_scan:
            continue

        requests = requests_by_scan[scan]
        if options.level == "participant" or not all(map(page.shows, requests)):
            tasks.append((page, requests))

    n_workers = resources.count_workers(max(plan.memory_gb for plan in plans))
    updates = ProgressBar(
        map_in_workers(ScanPage.update, tasks, n_workers),
        desc="Drawing",
        total=len(tasks),
        unit="page",
        disable=None,  # shown only on a terminal
        delay=_PROGRESS_DELAY_SECONDS,
        leave=False,
    )
    for _ in updates:
        pass


def _list_requests(plans: Sequence[AnyPlan], scans: set[str]) -> dict[str, list[AnyRequest]]:
    """Return, for each of these scans, a request for each of its domains in the plans."""
    requests_by_scan = defaultdict(list)
    for plan in plans:
        for position, subject in enumerate(plan.subjects):
            if subject.name in scans:
                requests_by_scan[subject.name].append(_make_request(plan, position))
    return dict(requests_by_scan)


def _make_request(plan: AnyPlan, position: int) -> AnyRequest:
    """Return the request for a section on the subject at this position of a plan."""
    subject = plan.subjects[position]
    atlas = plan.atlas or str(plan.outputs.atlas())
    warnings = _list_warnings(plan, subject)
    if isinstance(plan, VolumePlan):
        return VolumeSectionRequest(subject, plan.outputs, atlas, warnings)

    assert isinstance(plan, HemispherePlan)
    given_sphere = plan.given[position] if plan.given else None
    return SectionRequest(subject, plan.outputs, atlas, given_sphere, warnings)


def _list_warnings(plan: AnyPlan, subject: ScanFiles) -> list[str]:
    """Return screening's warnings about a subject, and those of its run that name it."""
    topics = tuple(f"{topic}: " for topic in (subject.name, *subject.paths()))
    warnings = list(plan.screening_warnings.get(subject.name, ()))
    for warning in read_subject_warnings(plan, subject):
        if warning.startswith(topics):
            warnings.append(warning)
    return warnings
