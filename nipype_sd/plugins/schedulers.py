"""Talking to SLURM, Grid Engine and PBS. Nothing here knows of Nipype."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar
from xml.etree import ElementTree

from ..errors import InputError

_POLL_SECONDS = 5
_PATIENCE = 60  # times that a busy controller may fail to answer


class Scheduler:
    """One run's jobs on a queue. They start in ``home``, and leave their logs there."""

    name: ClassVar[str]
    tools: ClassVar[tuple[str, ...]]
    """The programs that submit, list and cancel."""

    key: ClassVar[str] = "qsub_args"

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.own = " ".join(str(arguments.get(self.key, "")).splitlines())
        self.seconds = arguments.get("poll_seconds", _POLL_SECONDS)
        text = arguments.get("template", "#!/bin/bash")
        self.template = (
            Path(text).read_text() if "\n" not in text and Path(text).is_file() else text
        )
        self.home, self._submitted = Path(), set[str]()

    def request(self, cores: int, memory_gb: float, own: str = "") -> str:
        """A job's options, as shell words: what it needs, then the user's, which overrule that."""
        own = f"{self.own} {own}".strip()
        return (
            f"{self._needs(cores, round(1024 * memory_gb), f'{own} {self.template}')} {own}".strip()
        )

    def check(self, work_dir: Path, cores: int) -> None:
        """Fail now if no job could be submitted."""
        for tool in self.tools:
            if not shutil.which(tool):
                raise InputError(
                    f"The plugin is for {self.name}, but {tool} is not on the PATH. "
                    "Run this where jobs can be submitted."
                )
        for path, remedy in (
            (work_dir, "Give --work-dir"),
            (sys.executable, "Install nipype_sd in"),
        ):
            if re.search(r"[^\w./+=@,:-]", str(path)):  # Nipype puts them in scripts unquoted
                raise InputError(
                    f"{path}: Nipype cannot queue jobs in a path with spaces or punctuation. "
                    f"{remedy} a plainer one."
                )

    def submit(self, script: str, name: str, request: str) -> str:
        """Returns the job's ID."""
        words = f"{self.tools[0]} {self._options(name, request)} {shlex.quote(script)}"
        done = subprocess.run(words, shell=True, capture_output=True, text=True, cwd=self.home)
        if done.returncode or not (found := re.search(r"^\d[^\s;]*", done.stdout, re.MULTILINE)):
            cause = " ".join((done.stderr or done.stdout).split())
            raise InputError(f"The queue refused a job ({cause}). Check the plugin's {self.key}.")
        self._submitted.add(found[0])
        return found[0]

    def waiting(self) -> set[str]:
        """The IDs of this run's jobs that are queued or running."""
        for _ in range(_PATIENCE):
            try:
                self._submitted = self._list()
                return set(self._submitted)
            except subprocess.CalledProcessError as error:
                cause = " ".join(error.stderr.split())
            time.sleep(self.seconds)
        raise InputError(f"{self.name} does not answer ({cause}). Run again when it does.")

    def cancel(self) -> None:
        for _ in range(_PATIENCE):
            if not (jobs := self.waiting()):
                return
            subprocess.run([self.tools[2], *jobs], capture_output=True)
            time.sleep(min(self.seconds, 1))

    def _needs(self, cores: int, megabytes: int, users: str) -> str:
        raise NotImplementedError

    def _options(self, name: str, request: str) -> str:
        raise NotImplementedError

    def _list(self) -> set[str]:
        raise NotImplementedError

    def _unless_given(self, request: str, **values: object) -> str:
        """Options such as ``-o``, of which PBS and Grid Engine take only one."""
        given = f"{request} {self.template}".split()
        return " ".join(
            f"-{k} {shlex.quote(str(v))}" for k, v in values.items() if f"-{k}" not in given
        )


def _ask(*words: str) -> str:
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


class Slurm(Scheduler):
    """A run knows its jobs, also those that a killed run left, by the folder that they start in."""

    name, tools, key = "SLURM", ("sbatch", "squeue", "scancel"), "sbatch_args"

    def check(self, work_dir: Path, cores: int) -> None:
        super().check(work_dir, cores)
        words, script = f"sbatch --test-only {self.request(cores, 1)}", f"{self.template}\ntrue\n"
        done = subprocess.run(words, shell=True, input=script, capture_output=True, text=True)
        if done.returncode:
            cause = " ".join(done.stderr.split())
            raise InputError(f"SLURM refuses our jobs ({cause}). Check the plugin's {self.key}.")

    def placed(self, request: str) -> str:
        return f"{request} --chdir={self.home} --kill-on-invalid-dep=yes"

    def _needs(self, cores: int, megabytes: int, users: str) -> str:
        return f"--cpus-per-task={cores}" + f" --mem={megabytes}M" * ("--mem-per-" not in users)

    def _options(self, name: str, request: str) -> str:
        return f"--parsable --job-name={name} {self.placed(request)}"

    def _list(self) -> set[str]:
        listed = _ask("squeue", "--all", "--noheader", f"--user={os.getuid()}", "--format=%i %Z")
        rows = (line.partition(" ") for line in listed.splitlines())
        return {job for job, _, folder in rows if folder == str(self.home)}


class GridEngine(Scheduler):
    """A run knows its jobs, also those that a killed run left, by how their names start."""

    name, tools = "Grid Engine", ("qsub", "qstat", "qdel")

    @property
    def _tag(self) -> str:
        return f"sd{hashlib.sha256(os.fsencode(self.home)).hexdigest()[:8]}."

    def _needs(self, cores: int, megabytes: int, users: str) -> str:
        slots = f" -pe smp {cores}" * (cores > 1 and "-pe" not in users.split())
        return f"-V -l mem_free={megabytes}M{slots}"

    def _options(self, name: str, request: str) -> str:
        home = self.home
        ours = self._unless_given(
            request, N=self._tag + name, S="/bin/bash", wd=home, o=home, e=home
        )
        return f"-terse {ours} {request}"

    def _list(self) -> set[str]:
        states = {
            job.findtext("JB_job_number", ""): job.findtext("state", "")
            for job in ElementTree.fromstring(_ask("qstat", "-xml")).iter("job_list")
            if job.findtext("JB_name", "").startswith(self._tag)
            or job.findtext("JB_job_number") in self._submitted
        }
        if stuck := {
            job for job, state in states.items() if "E" in state
        }:  # it would wait for ever
            subprocess.run(["qdel", *stuck], capture_output=True)
        return states.keys() - stuck


class Pbs(Scheduler):
    """Torque, PBS Pro and OpenPBS."""

    name, tools = "PBS", ("qsub", "qstat", "qdel")

    def _needs(self, cores: int, megabytes: int, users: str) -> str:
        if re.search(r"\bselect=", users):  # beside which PBS Pro refuses nodes and mem
            return "-V"
        return f"-V -l nodes=1:ppn={cores},mem={megabytes}mb"

    def _options(self, name: str, request: str) -> str:
        ours = self._unless_given(request, N=f"sd.{name}"[:15], o=self.home, e=self.home)
        return f"{ours} {request}"

    def _list(self) -> set[str]:
        return set(filter(self._is_waiting, self._submitted))

    @staticmethod
    def _is_waiting(job: str) -> bool:
        try:
            return not re.search(r"job_state = [CF]", _ask("qstat", "-f", job))
        except subprocess.CalledProcessError as error:
            if re.search("Unknown Job Id|Job has finished", error.stderr):
                return False
            raise


SCHEDULERS = {"SLURM": Slurm, "SLURMGraph": Slurm, "SGE": GridEngine, "PBS": Pbs}
"""By the name of the plugin."""
