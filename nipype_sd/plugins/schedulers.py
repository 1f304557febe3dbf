"""Submit, list and cancel jobs with SLURM, Grid Engine and PBS. Nothing here imports Nipype."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar
from xml.etree import ElementTree

from ..errors import InputError
from . import slurm

_DEFAULT_POLL_SECONDS = 5
_DEFAULT_TEMPLATE = "#!/bin/bash"
_MOST_ATTEMPTS = 60  # A busy controller may fail to answer this many times.
_LONGEST_CANCEL_PAUSE_SECONDS = 1
_MB_PER_GB = 1024
_LONGEST_PBS_JOB_NAME = 15  # characters

_UNSAFE_IN_SHELL = re.compile(r"[^\w./+=@,:-]")
# A job's ID starts a line of the submitting program's output.
_JOB_ID = re.compile(r"^\d[^\s;]*", re.MULTILINE)


class Scheduler:
    """One run's jobs on a cluster's queue. There is a subclass for each kind of scheduler.

    Parameters
    ----------
    arguments : mapping
        The plugin's arguments, of which ``sbatch_args`` or ``qsub_args``, ``poll_seconds`` and
        ``template`` are used.

    Attributes
    ----------
    user_options : str
        The user's options for every job, as shell words.
    poll_seconds : float
        The time between two questions to the scheduler.
    template : str
        The text that starts each job's script.
    batch_dir : Path
        The folder in which jobs start and leave their logs. The plugin sets it for each run.
    """

    name: ClassVar[str]
    """What messages call the scheduler."""

    submit_program: ClassVar[str] = "qsub"
    list_program: ClassVar[str] = "qstat"
    cancel_program: ClassVar[str] = "qdel"

    options_key: ClassVar[str] = "qsub_args"
    """The plugin argument that holds the user's options."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        """Take the settings from the plugin's arguments."""
        option_lines = str(arguments.get(self.options_key, "")).splitlines()
        self.user_options = " ".join(option_lines)
        self.poll_seconds = arguments.get("poll_seconds", _DEFAULT_POLL_SECONDS)
        self.template = read_template(arguments.get("template", _DEFAULT_TEMPLATE))
        self.batch_dir = Path()
        self._job_ids: set[str] = set()

    def format_request(self, n_cores: int, memory_gb: float, node_options: str = "") -> str:
        """Return a job's options as shell words: what it needs, and then the user's options.

        The user's come last so that they overrule ours. ``node_options`` are those that the user
        gave for this job's node alone.
        """
        user_options = f"{self.user_options} {node_options}".strip()
        memory_mb = round(_MB_PER_GB * memory_gb)
        resources = self._format_resources(n_cores, memory_mb, f"{user_options} {self.template}")
        return f"{resources} {user_options}".strip()

    def check(self, work_dir: Path, cores: int) -> None:
        """Raise InputError if no job of this many cores could be submitted from ``work_dir``."""
        for program in (self.submit_program, self.list_program, self.cancel_program):
            if not shutil.which(program):
                raise InputError(
                    f"The plugin is for {self.name}, but {program} is not on the PATH. "
                    "Run this where jobs can be submitted."
                )
        _check_plain_path(work_dir, remedy="Give --work-dir a plainer one.")
        _check_plain_path(sys.executable, remedy="Install nipype_sd in a plainer one.")

    def submit(self, script: str, job_name: str, request: str) -> str:
        """Submit a shell script with the options from `format_request`, and return the job's ID."""
        options = self._format_submit_options(job_name, request)
        command = f"{self.submit_program} {options} {shlex.quote(script)}"
        process = subprocess.run(
            command, shell=True, capture_output=True, text=True, cwd=self.batch_dir
        )

        job_id = self._read_job_id(process.stdout)
        if process.returncode or not job_id:
            cause = _as_one_line(process.stderr or process.stdout)
            raise InputError(
                f"The queue refused a job ({cause}). Check the plugin's {self.options_key}."
            )

        self._job_ids.add(job_id)
        return job_id

    def list_unfinished_jobs(self) -> set[str]:
        """Return the IDs of this run's queued or running jobs, asking again if that fails."""
        for _ in range(_MOST_ATTEMPTS):
            try:
                self._job_ids = self._query_unfinished_jobs()
                return set(self._job_ids)
            except subprocess.CalledProcessError as error:
                cause = _as_one_line(error.stderr)
            time.sleep(self.poll_seconds)
        raise InputError(self._describe_silence(cause))

    def cancel_jobs(self) -> None:
        """Cancel this run's unfinished jobs, and wait for them to leave the queue."""
        for _ in range(_MOST_ATTEMPTS):
            job_ids = self.list_unfinished_jobs()
            if not job_ids:
                return
            self._request_cancelling(job_ids)
            time.sleep(min(self.poll_seconds, _LONGEST_CANCEL_PAUSE_SECONDS))

    def describe_job(self, job_id: str) -> str:
        """Return what a message calls a job, so that the user can look it up."""
        return f"job {job_id}"

    def _describe_silence(self, cause: str) -> str:
        """Return the message for a scheduler that keeps failing to list the jobs."""
        return f"{self.name} does not answer ({cause}). Run again when it does."

    def _read_job_id(self, output: str) -> str | None:
        """Return the job's ID from what the submitting program printed, or None if it has none."""
        id_match = _JOB_ID.search(output)
        return id_match[0] if id_match else None

    def _request_cancelling(self, job_ids: Collection[str]) -> None:
        """Ask the scheduler once to cancel these jobs."""
        subprocess.run([self.cancel_program, *job_ids], capture_output=True)

    def _format_resources(self, n_cores: int, memory_mb: int, user_text: str) -> str:
        """Return the options that ask for cores and memory.

        ``user_text`` is the user's options and template. What would clash with those is left out.
        """
        raise NotImplementedError

    def _format_submit_options(self, job_name: str, request: str) -> str:
        """Return all options of the submitting program: the job's name, folder and request."""
        raise NotImplementedError

    def _query_unfinished_jobs(self) -> set[str]:
        """Ask the scheduler once for the IDs of this run's queued or running jobs."""
        raise NotImplementedError

    def _format_default_options(self, defaults: Mapping[str, object], request: str) -> str:
        """Return, as shell words, those default options that the request and template lack.

        PBS and Grid Engine take an option such as ``-o`` only once.
        """
        user_words = f"{request} {self.template}".split()
        options = []
        for flag, value in defaults.items():
            if flag not in user_words:
                options.append(f"{flag} {shlex.quote(str(value))}")
        return " ".join(options)


class Slurm(Scheduler):
    """A run's jobs on SLURM.

    They are known by the folder that they start in, so those that a killed run left are too.
    That folder also has a record of the clusters that took them. No other cluster's jobs are
    touched, because there the same path may be another run's folder, on another disk.
    """

    name = "SLURM"
    submit_program = "sbatch"
    list_program = "squeue"
    cancel_program = "scancel"
    options_key = "sbatch_args"

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        """Take the settings from the plugin's arguments."""
        super().__init__(arguments)
        self._clusters: set[str] = set()
        self._submitted_jobs: set[slurm.Job] = set()

    @property
    def _cluster_record(self) -> Path:
        """The file that lists the clusters on which this folder's run may have jobs."""
        return self.batch_dir / "clusters.json"

    def check(self, work_dir: Path, cores: int) -> None:
        """Raise InputError if no job could be submitted, or if SLURM refuses a trial job."""
        super().check(work_dir, cores)

        command = f"sbatch --test-only {self.format_request(cores, memory_gb=1)}"
        script = f"{self.template}\ntrue\n"
        process = subprocess.run(command, shell=True, input=script, capture_output=True, text=True)
        if process.returncode:
            cause = _as_one_line(process.stderr)
            raise InputError(
                f"SLURM refuses our jobs ({cause}). Check the plugin's {self.options_key}."
            )

    def submit(self, script: str, job_name: str, request: str) -> str:
        """Submit a shell script, and return the job's ID, which names the cluster that took it."""
        job = slurm.Job.from_id(super().submit(script, job_name, request))
        if job.cluster == slurm.DEFAULT_CLUSTER:
            job = self._locate(job)
        self._submitted_jobs.add(job)

        if job.cluster not in self._clusters:
            self._clusters.add(job.cluster)
            self._write_cluster_record()
            self._cancel_unrecorded_leftovers(job.cluster)
        return job.id

    def cancel_jobs(self) -> None:
        """Cancel this folder's unfinished jobs on every cluster that took one, and wait."""
        with suppress(FileNotFoundError, ValueError):
            self._clusters.update(json.loads(self._cluster_record.read_text()))
        # The default cluster need not answer, as the jobs may all be meant for another.
        if not self._clusters and self._list_if_answered(slurm.DEFAULT_CLUSTER):
            self._clusters.add(slurm.DEFAULT_CLUSTER)

        super().cancel_jobs()
        if not self._job_ids:
            self._clusters.clear()
            self._submitted_jobs.clear()
            self._cluster_record.unlink(missing_ok=True)

    def describe_job(self, job_id: str) -> str:
        """Return a job's number, with its cluster unless that is the default one."""
        job = slurm.Job.from_id(job_id)
        if job.cluster == slurm.DEFAULT_CLUSTER:
            return f"job {job.number}"
        return f"job {job.number} on cluster {job.cluster}"

    def _locate(self, job: slurm.Job) -> slurm.Job:
        """Find a new job for which sbatch named no cluster, as a site's wrapper may hide that."""
        default_jobs = self._list_if_answered(slurm.DEFAULT_CLUSTER, f"--jobs={job.number}")
        if job in default_jobs and job not in self._submitted_jobs:
            return job

        candidates = slurm.search_all_clusters(job.number, self.batch_dir)
        return min(candidates - self._submitted_jobs - {job}, default=job)

    def _write_cluster_record(self) -> None:
        """Record the clusters in use, so that the next run finds our jobs if we are killed."""
        draft = self._cluster_record.with_suffix(".new")
        draft.write_text(json.dumps(sorted(self._clusters)))
        draft.replace(self._cluster_record)

    def _cancel_unrecorded_leftovers(self, cluster: str) -> None:
        """Cancel an earlier run's jobs on a cluster that we now use, in case its record is gone."""
        # Only numbers are compared, because a federation lists one job on several clusters.
        our_numbers = {job.number for job in self._submitted_jobs}
        listed_jobs = self._list_if_answered(cluster)
        slurm.cancel(job for job in listed_jobs if job.number not in our_numbers)

    def _list_if_answered(self, cluster: str, *filters: str) -> set[slurm.Job]:
        """Ask a cluster once for this folder's jobs, and take a failure to mean none."""
        try:
            return slurm.list_jobs(cluster, self.batch_dir, *filters)
        except subprocess.CalledProcessError:
            return set()

    def _describe_silence(self, cause: str) -> str:
        """Add the remedy for a recorded cluster that will never answer again."""
        message = super()._describe_silence(cause)
        return f"{message} If that cluster is gone for good, delete {self._cluster_record}."

    def _read_job_id(self, output: str) -> str | None:
        """Return the job's ID from what sbatch printed, or None if it has none."""
        job = slurm.parse_submitted_job(output)
        return job.id if job else super()._read_job_id(output)

    def _request_cancelling(self, job_ids: Collection[str]) -> None:
        """Ask each job's cluster once to cancel it."""
        slurm.cancel(slurm.Job.from_id(job_id) for job_id in job_ids)

    def _format_resources(self, n_cores: int, memory_mb: int, user_text: str) -> str:
        """Ask for cores, and for memory unless the user gives it per CPU or GPU."""
        options = f"--cpus-per-task={n_cores}"
        if "--mem-per-" not in user_text:
            options += f" --mem={memory_mb}M"
        return options

    def _format_submit_options(self, job_name: str, request: str) -> str:
        """Return the options of sbatch. The job starts in `batch_dir`, or ends if it never can."""
        run_options = f"--chdir={self.batch_dir} --kill-on-invalid-dep=yes"
        return f"--parsable --job-name={job_name} {request} {run_options}"

    def _query_unfinished_jobs(self) -> set[str]:
        """Return the IDs of the unfinished jobs that start in `batch_dir`, on our clusters."""
        job_ids: set[str] = set()
        for cluster in self._clusters:
            job_ids.update(job.id for job in slurm.list_jobs(cluster, self.batch_dir))
        return job_ids


class GridEngine(Scheduler):
    """A run's jobs on Grid Engine.

    They are known by how their names start, so those that a killed run left are too.
    """

    name = "Grid Engine"

    @property
    def _job_name_prefix(self) -> str:
        """The start of each job's name, which is the same for every run in one `batch_dir`."""
        digest = hashlib.sha256(os.fsencode(self.batch_dir)).hexdigest()
        return f"sd{digest[:8]}."

    def _format_resources(self, n_cores: int, memory_mb: int, user_text: str) -> str:
        """Ask for our environment and for memory, and for cores unless the user gives ``-pe``."""
        options = f"-V -l mem_free={memory_mb}M"
        if n_cores > 1 and "-pe" not in user_text.split():
            options += f" -pe smp {n_cores}"
        return options

    def _format_submit_options(self, job_name: str, request: str) -> str:
        """Return the options of qsub, which make it print only the job's ID."""
        defaults = {
            "-N": self._job_name_prefix + job_name,
            "-S": "/bin/bash",
            "-wd": self.batch_dir,
            "-o": self.batch_dir,
            "-e": self.batch_dir,
        }
        return f"-terse {self._format_default_options(defaults, request)} {request}"

    def _query_unfinished_jobs(self) -> set[str]:
        """Return the IDs of this run's unfinished jobs, and delete those in an error state."""
        listing = ElementTree.fromstring(_read_output("qstat", "-xml"))
        states = {}
        for job in listing.iter("job_list"):
            job_id = job.findtext("JB_job_number", "")
            job_name = job.findtext("JB_name", "")
            if job_name.startswith(self._job_name_prefix) or job_id in self._job_ids:
                states[job_id] = job.findtext("state", "")

        # A job in an error state would wait for ever.
        stuck_ids = {job_id for job_id, state in states.items() if "E" in state}
        if stuck_ids:
            subprocess.run(["qdel", *stuck_ids], capture_output=True)
        return states.keys() - stuck_ids


class Pbs(Scheduler):
    """A run's jobs on Torque, PBS Pro or OpenPBS. They are known only by their IDs."""

    name = "PBS"

    def _format_resources(self, n_cores: int, memory_mb: int, user_text: str) -> str:
        """Ask for our environment, and for cores and memory unless the user gives ``select=``."""
        # PBS Pro refuses `nodes` and `mem` beside `select`.
        if re.search(r"\bselect=", user_text):
            return "-V"
        return f"-V -l nodes=1:ppn={n_cores},mem={memory_mb}mb"

    def _format_submit_options(self, job_name: str, request: str) -> str:
        """Return the options of qsub."""
        defaults = {
            "-N": f"sd.{job_name}"[:_LONGEST_PBS_JOB_NAME],
            "-o": self.batch_dir,
            "-e": self.batch_dir,
        }
        return f"{self._format_default_options(defaults, request)} {request}"

    def _query_unfinished_jobs(self) -> set[str]:
        """Ask about each job that was unfinished last time, and return those that still are."""
        return {job_id for job_id in self._job_ids if self._is_unfinished(job_id)}

    @staticmethod
    def _is_unfinished(job_id: str) -> bool:
        """Tell whether a job is queued or running."""
        try:
            status = _read_output("qstat", "-f", job_id)
        except subprocess.CalledProcessError as error:
            if re.search("Unknown Job Id|Job has finished", error.stderr):
                return False
            raise
        # The state C means completed, and F finished.
        return not re.search(r"job_state = [CF]", status)


SCHEDULERS = {"SLURM": Slurm, "SLURMGraph": Slurm, "SGE": GridEngine, "PBS": Pbs}
"""Each plugin's scheduler, by the name that a plugin file gives the plugin."""


def read_template(text_or_path: str) -> str:
    """Return the text that starts each job's script, given that text or a file that holds it."""
    if "\n" not in text_or_path and Path(text_or_path).is_file():
        return Path(text_or_path).read_text()
    return text_or_path


def _check_plain_path(path: str | Path, remedy: str) -> None:
    """Refuse a path that a shell would misread, because Nipype puts it in scripts unquoted."""
    if _UNSAFE_IN_SHELL.search(str(path)):
        raise InputError(
            f"{path}: Nipype cannot queue jobs in a path with spaces or punctuation. {remedy}"
        )


def _read_output(*command: str) -> str:
    """Run a program and return what it prints. Raise CalledProcessError if it fails."""
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _as_one_line(text: str) -> str:
    """Return a program's message with each run of white space as one space."""
    return " ".join(text.split())
