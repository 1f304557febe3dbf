"""Read what SLURM's programs print, and address them to one of a site's clusters.

Options, script lines, variables and a site's own wrapper can all choose a job's cluster. So we
never work it out from those, but take it from what SLURM answers.
"""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

DEFAULT_CLUSTER = ""
"""The cluster that SLURM's programs talk to when none is named."""

_LONGEST_SEARCH_SECONDS = 60

# sbatch prints "7" or "7;name". A wrapper that drops --parsable makes it print a sentence.
_SUBMITTED = re.compile(
    r"(?:^[ \t]*|Submitted batch job )(?P<number>\d+)"
    r"(?:(?:;| on cluster )(?P<cluster>[\w.-]*))?[ \t\r]*$",
    re.MULTILINE,
)
_CLUSTER_HEADING = "CLUSTER:"
_CLUSTER_NAME_SETTING = re.compile(r"^ClusterName\s*=\s*(\S+)", re.MULTILINE)
_CLUSTER_OPTION = re.compile(r"(?:^|\s)(?:-M|--clusters?[=\s])")
# These variables would turn squeue and scancel to other clusters, or hide some of our jobs.
_FILTER_VARIABLES = ("SLURM_CLUSTERS", "SQUEUE_", "SCANCEL_")


class Job(NamedTuple):
    """A job's number and its cluster. Two clusters may give out the same number."""

    number: str
    cluster: str

    @classmethod
    def from_id(cls, job_id: str) -> "Job":
        """Return the job that has this `id`."""
        number, _, cluster = job_id.partition(";")
        return cls(number, cluster)

    @property
    def id(self) -> str:
        """The text that tells this job from all others, as ``sbatch --parsable`` writes it."""
        if self.cluster == DEFAULT_CLUSTER:
            return self.number
        return f"{self.number};{self.cluster}"


def parse_submitted_job(sbatch_output: str) -> Job | None:
    """Return the job that sbatch says it has submitted, or None if it names none."""
    matches = list(_SUBMITTED.finditer(sbatch_output))
    if not matches:
        return None
    # A wrapper's notices come before sbatch's own answer.
    answer = matches[-1]
    return Job(answer["number"], answer["cluster"] or DEFAULT_CLUSTER)


def names_a_cluster(options: str) -> bool:
    """Tell whether some options of sbatch, or a script's lines, choose the cluster."""
    return bool(_CLUSTER_OPTION.search(options))


def is_same_cluster(first: str, second: str) -> bool:
    """Tell whether two names mean one cluster, given that the default one has a name too."""
    if first == second:
        return True
    if DEFAULT_CLUSTER not in (first, second) or not shutil.which("scontrol"):
        return False
    command = ["scontrol", "show", "config"]
    process = subprocess.run(command, capture_output=True, text=True, env=_unfiltered_environment())
    default_name = _CLUSTER_NAME_SETTING.search(process.stdout)
    return default_name is not None and default_name[1] in (first, second)


def list_jobs(cluster: str, folder: Path, *filters: str) -> set[Job]:
    """Return this user's unfinished jobs on a cluster that start in `folder`.

    `filters` are further options of squeue. Raises CalledProcessError if there is no answer.
    """
    options = [*filters, "--noheader"]
    if cluster == DEFAULT_CLUSTER:
        options.append("--federation")
    else:
        options.append(f"--clusters={cluster}")

    process = _run_squeue(options)
    process.check_returncode()
    return {Job(job.number, cluster) for job in _parse_listing(process.stdout, folder)}


def search_all_clusters(number: str, folder: Path) -> set[Job]:
    """Return the unfinished jobs of this number that start in `folder`, on any that answers."""
    # With --noheader, squeue would leave out the clusters' names too.
    options = ["--clusters=all", f"--jobs={number}"]
    try:
        # This fails on each cluster that lacks the job, and at a site with only one cluster.
        process = _run_squeue(options, timeout=_LONGEST_SEARCH_SECONDS)
    except subprocess.TimeoutExpired:
        return set()
    return {job for job in _parse_listing(process.stdout, folder) if job.number == number}


def cancel(jobs: Iterable[Job]) -> None:
    """Ask each job's cluster to cancel it."""
    numbers_by_cluster: dict[str, list[str]] = {}
    for job in jobs:
        numbers_by_cluster.setdefault(job.cluster, []).append(job.number)

    for cluster, numbers in numbers_by_cluster.items():
        command = ["scancel"]
        if cluster != DEFAULT_CLUSTER:
            command.append(f"--clusters={cluster}")
        subprocess.run([*command, *numbers], capture_output=True, env=_unfiltered_environment())


def _run_squeue(
    options: list[str], timeout: float | None = None
) -> subprocess.CompletedProcess[str]:
    """Have squeue print the number and the starting folder of each of this user's jobs."""
    # With --all, the cluster that took a job lists it even while a federated one runs it.
    command = ["squeue", "--all", f"--user={os.getuid()}", "--format=%i %Z", *options]
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        errors="replace",
        env=_unfiltered_environment(),
        timeout=timeout,
    )


def _parse_listing(listing: str, folder: Path) -> set[Job]:
    """Return the listed jobs that start in `folder`, each with the cluster that heads it."""
    jobs = set()
    cluster = DEFAULT_CLUSTER
    for line in listing.splitlines():
        first_word, _, rest = line.strip().partition(" ")
        if first_word == _CLUSTER_HEADING:
            cluster = rest
        elif rest == str(folder):
            jobs.add(Job(first_word, cluster))
    return jobs


def _unfiltered_environment() -> dict[str, str]:
    """Return our environment without the user's own defaults for squeue and scancel."""
    return {
        name: value for name, value in os.environ.items() if not name.startswith(_FILTER_VARIABLES)
    }
