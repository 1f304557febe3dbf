"""What a run may use: cores and memory, or the cluster queue that a plugin file names.

A plugin file is the YAML or JSON file of ``--use-plugin``, as fMRIPrep takes it. It has the name
of a Nipype execution ``plugin``, and that plugin's ``plugin_args``.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.formats.text import decode, has_undecoded_bytes
from ..io.limits import read_file
from ..io.problems import as_input_error
from ..workflows.plan import NODE_GB
from .options import Options

_LOCAL_PLUGINS = ("MultiProc", "LegacyMultiProc", "Linear")
_QUEUE_PLUGINS = ("SLURM", "SLURMGraph", "SGE", "PBS")

# The plugin arguments that are checked, by the type of their values.
_TEXT_ARGUMENTS = ("sbatch_args", "qsub_args", "template")
_WHOLE_NUMBER_ARGUMENTS = ("n_procs", "max_jobs", "subjects_per_job")
_NUMBER_ARGUMENTS = ("memory_gb", "poll_seconds")
_ARGUMENT_LIMIT = 1e9  # Every number must be below this.

_USABLE_MEMORY_FRACTION = 0.9  # of the machine's
_BYTES_PER_GB = 2**30
_MB_PER_GB = 1024


@dataclass(frozen=True)
class Resources:
    """The limits on one run.

    Attributes
    ----------
    n_cores : int
        The number of this machine's cores to use in all.
    n_threads : int
        The number of threads in each process.
    memory_gb : float
        The memory of this machine to use in all, in GB.
    queue : str or None
        The name of the plugin that submits jobs to a cluster, or None to run on this machine.
    queue_arguments : mapping
        The plugin file's ``plugin_args``.
    """

    n_cores: int
    n_threads: int
    memory_gb: float
    queue: str | None = None
    queue_arguments: Mapping[str, Any] = field(default_factory=dict)

    def choose_batch_size(self, usual_subjects_per_job: int) -> int | None:
        """Return the number of subjects in a batch on a queue, or None if there is no queue."""
        if not self.queue:
            return None
        return self.queue_arguments.get("subjects_per_job", usual_subjects_per_job)

    def check_memory(self, needed_gb: float = NODE_GB) -> None:
        """Raise InputError unless one process that needs this much memory fits."""
        if self.memory_gb < needed_gb:
            raise InputError(
                f"--mem-gb {self.memory_gb:g} is too little. Give at least {needed_gb:g}."
            )

    def count_workers(self, needed_gb: float = NODE_GB) -> int:
        """Return how many processes that each need this much memory fit on this machine."""
        self.check_memory(needed_gb)
        allowed_by_cores = self.n_cores // self.n_threads
        allowed_by_memory = self.memory_gb / needed_gb
        return int(min(allowed_by_cores, allowed_by_memory))


def choose_resources(options: Options) -> Resources:
    """Return a run's limits: from the options, or else the plugin file, or else the machine."""
    plugin = "MultiProc"
    plugin_arguments: dict[str, Any] = {}
    if options.use_plugin:
        plugin, plugin_arguments = read_plugin(options.use_plugin)

    n_threads = options.omp_nthreads
    n_cores = options.nprocs or plugin_arguments.get("n_procs")
    if not n_cores:
        n_cores = max(_count_available_cores(), n_threads)
    if n_threads > n_cores:
        raise InputError(
            f"--omp-nthreads {n_threads} is more than the {n_cores} that --nprocs allows "
            "in all. Lower the one or raise the other."
        )
    if plugin == "Linear":  # It runs in one process.
        n_cores = n_threads

    memory_gb = options.mem_gb
    if memory_gb is None:
        memory_gb = plugin_arguments.get("memory_gb")
    if memory_gb is None:
        memory_gb = _available_memory_gb()
    if math.isnan(memory_gb):
        raise InputError("--mem-gb nan is no amount. Give a number.")

    queue = plugin if plugin in _QUEUE_PLUGINS else None
    resources = Resources(n_cores, n_threads, memory_gb, queue, plugin_arguments)
    resources.check_memory()
    return resources


def _count_available_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _available_memory_gb() -> float:
    """Return most of the machine's memory in GB, or all that a SLURM job was given if less."""
    n_pages = os.sysconf("SC_PHYS_PAGES")
    page_bytes = os.sysconf("SC_PAGE_SIZE")
    usable_gb = _USABLE_MEMORY_FRACTION * n_pages * page_bytes / _BYTES_PER_GB

    slurm_mb = os.environ.get("SLURM_MEM_PER_NODE", "")
    if slurm_mb.isdecimal() and int(slurm_mb) > 0:
        return min(usable_gb, int(slurm_mb) / _MB_PER_GB)
    return usable_gb


def read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
    """Read a plugin file, and return the plugin's name and its arguments.

    Keys and the plugin's name may be in any letter case. A faulty file raises InputError.
    """
    # Each ValueError below becomes an InputError that names the file.
    with as_input_error(path, "See the examples in workflows/cluster/ of nipype_sd's source."):
        content = _normalise_keys(_read_yaml(path), "it")
        unknown_keys = content.keys() - {"plugin", "plugin_args"}
        if unknown_keys:
            raise ValueError(f"its key {min(unknown_keys)!r} belongs under plugin_args, or nowhere")

        known_plugins = {name.lower(): name for name in (*_LOCAL_PLUGINS, *_QUEUE_PLUGINS)}
        plugin = known_plugins.get(str(content.get("plugin")).strip().lower())
        if plugin is None:
            raise ValueError(f"its plugin is not one of {', '.join(known_plugins.values())}")

        arguments = _normalise_keys(content.get("plugin_args") or {}, "its plugin_args")
        _check_plugin_arguments(plugin, arguments)
        return plugin, arguments


def _read_yaml(path: Path) -> Any:
    """Read a YAML file that may be indented with tabs, and whose comments may hold any bytes."""
    import yaml  # imported here, so that a run with no plugin file starts sooner

    lines = decode(read_file(path)).expandtabs(2).split("\n")
    # Comments become empty lines, so that the line numbers in an error stay right.
    text = "\n".join("" if line.lstrip().startswith("#") else line for line in lines)
    if has_undecoded_bytes(text):
        raise ValueError("it is not Unicode text; save it as UTF-8")

    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError) as error:
        one_line_reason = " ".join(str(error).split())
        raise ValueError(f"it is not YAML ({one_line_reason})") from error


def _normalise_keys(content: Any, name_in_error: str) -> dict[str, Any]:
    """Return a YAML mapping with its keys in lower case, and without those that have no value."""
    if not isinstance(content, dict):
        raise ValueError(f"{name_in_error} is not a list of key: value lines")
    return {str(key).strip().lower(): value for key, value in content.items() if value is not None}


def _check_plugin_arguments(plugin: str, arguments: Mapping[str, Any]) -> None:
    """Raise ValueError for an argument of the wrong type, or one for another scheduler."""
    for key in _TEXT_ARGUMENTS:
        if key in arguments and not isinstance(arguments[key], str):
            raise ValueError(f"its {key} must be text, not {arguments[key]!r}")
    for key in _WHOLE_NUMBER_ARGUMENTS:
        if key in arguments and not _is_positive_number(arguments[key], (int,)):
            raise ValueError(f"its {key} must be a whole number above 0, not {arguments[key]!r}")
    for key in _NUMBER_ARGUMENTS:
        if key in arguments and not _is_positive_number(arguments[key], (int, float)):
            raise ValueError(f"its {key} must be a number above 0, not {arguments[key]!r}")

    foreign_argument = "qsub_args" if plugin.startswith("SLURM") else "sbatch_args"
    if foreign_argument in arguments:
        raise ValueError(f"{plugin} takes no {foreign_argument}")


def _is_positive_number(value: Any, types: tuple[type, ...]) -> bool:
    """Return whether a value is above 0, below the limit, and of exactly one of these types."""
    # isinstance would take YAML's true for the whole number 1.
    return type(value) in types and 0 < value < _ARGUMENT_LIMIT
