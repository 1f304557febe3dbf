"""What a run may use: cores, memory, or the queue that a plugin file names."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import as_input_error
from ..io.formats.text import decode, undecoded
from ..io.limits import read_file
from ..workflows.job import NODE_GB
from .options import Options

QUEUES = ("SLURM", "SLURMGraph", "SGE", "PBS")
_SUBJECTS_PER_JOB = 200
_LOCAL = ("MultiProc", "LegacyMultiProc", "Linear")
_TEXT = ("sbatch_args", "qsub_args", "template")
_WHOLE = ("n_procs", "max_jobs", "subjects_per_job")
_NUMBERS = ("memory_gb", "poll_seconds")
_VERTICES_A_GB = 1_000_000


@dataclass(frozen=True)
class Resources:
    cores: int
    threads: int
    memory_gb: float
    queue: str | None = None
    queue_arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def subjects_per_job(self) -> int | None:
        """The size of a batch on a queue."""
        return (
            self.queue_arguments.get("subjects_per_job", _SUBJECTS_PER_JOB) if self.queue else None
        )

    def workers(self, vertices: int = 0) -> int:
        """How many processes fit, given the size of the largest mesh."""
        needed = process_gb(vertices)
        if self.memory_gb < needed:
            raise InputError(
                f"--mem-gb {self.memory_gb:g} is too little. Give at least {needed:g}."
            )
        return int(min(self.cores // self.threads, self.memory_gb / needed))


def process_gb(vertices: int) -> float:
    """The memory of one process that works on meshes of this size."""
    return max(NODE_GB, round(0.35 + vertices / _VERTICES_A_GB, 1))


def resources(options: Options) -> Resources:
    """From the options, and where they are silent, from the plugin file and the machine."""
    plugin, arguments = read_plugin(options.use_plugin) if options.use_plugin else (_LOCAL[0], {})
    threads = options.omp_nthreads
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = options.nprocs or arguments.get("n_procs") or max(available or 1, threads)
    if threads > cores:
        raise InputError(
            f"--omp-nthreads {threads} is more than the {cores} that --nprocs allows "
            "in all. Lower the one or raise the other."
        )
    memory = arguments.get("memory_gb") if options.mem_gb is None else options.mem_gb
    if memory != memory:
        raise InputError("--mem-gb nan is no amount. Give a number.")
    limits = Resources(
        threads if plugin == "Linear" else cores,
        threads,
        _granted_gb() if memory is None else memory,
        plugin if plugin in QUEUES else None,
        arguments,
    )
    limits.workers()
    return limits


def _granted_gb() -> float:
    """Most of the machine's memory, or all that a SLURM job was given."""
    granted = os.environ.get("SLURM_MEM_PER_NODE", "")
    own = 0.9 * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return min(own, int(granted) / 1024) if granted.isdecimal() and int(granted) else own


def read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
    """The plugin's name and arguments, from a YAML or JSON file as fMRIPrep takes it."""
    import yaml

    with as_input_error(path, "See the examples in workflows/cluster/."):
        lines = decode(read_file(path)).expandtabs(2).split("\n")
        text = "\n".join("" if line.lstrip().startswith("#") else line for line in lines)
        if undecoded(text):
            raise ValueError("it is not Unicode text; save it as UTF-8")
        try:
            content = _lower(yaml.safe_load(text), "it")
        except (yaml.YAMLError, RecursionError) as error:
            raise ValueError(f"it is not YAML ({' '.join(str(error).split())})") from error
        if unknown := content.keys() - {"plugin", "plugin_args"}:
            raise ValueError(f"its key {min(unknown)!r} belongs under plugin_args, or nowhere")
        known = {name.lower(): name for name in (*_LOCAL, *QUEUES)}
        name = known.get(str(content.get("plugin")).strip().lower())
        if name is None:
            raise ValueError(f"its plugin is not one of {', '.join(known.values())}")
        arguments = _lower(content.get("plugin_args") or {}, "its plugin_args")
        _check_arguments(name, arguments)
        return name, arguments


def _lower(content: Any, what: str) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise ValueError(f"{what} is not a list of key: value lines")
    return {str(k).strip().lower(): value for k, value in content.items() if value is not None}


def _check_arguments(name: str, arguments: Mapping[str, Any]) -> None:
    for keys, kinds, wanted in (
        (_TEXT, (str,), "text"),
        (_WHOLE, (int,), "a whole number above 0"),
        (_NUMBERS, (int, float), "a number above 0"),
    ):
        for key in arguments.keys() & keys:
            value = arguments[key]
            if type(value) not in kinds or not (isinstance(value, str) or 0 < value < 1e9):
                raise ValueError(f"its {key} must be {wanted}, not {value!r}")
    other = "qsub_args" if name.startswith("SLURM") else "sbatch_args"
    if other in arguments:
        raise ValueError(f"{name} takes no {other}")
